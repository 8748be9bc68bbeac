import { assert, assertEquals, assertStrictEquals } from "@std/assert";
import { FakeScheduledExecutor } from "../testing/mod.ts";
import { throwBoom } from "../tests/_support.ts";
import {
  FluentFuture,
  immediateFuture,
  SettableFuture,
  sleep,
  TimeoutError,
} from "./mod.ts";

Deno.test("FluentFuture chains every combinator", () => {
  const scheduler = new FakeScheduledExecutor();
  const seen: unknown[] = [];
  FluentFuture.from(immediateFuture(50))
    .transformAsync((ms) => sleep(ms, { scheduler }))
    .withTimeout(10, scheduler)
    .catching(TimeoutError, throwBoom)
    .catchingAsync(Error, (error) => immediateFuture(error.message))
    .transform((text) => `${text}!`)
    .addCallback({
      onSuccess: (value) => seen.push(value),
      onFailure: throwBoom,
    });
  scheduler.tick(10);
  assertEquals([seen, scheduler.pendingCount], [["boom!"], 0]);
});

Deno.test("FluentFuture.from() keeps a fluent future, and forwards cancellation", () => {
  const input = new SettableFuture();
  const fluent = FluentFuture.from(input);
  assertStrictEquals(FluentFuture.from(fluent), fluent);
  fluent.transform(throwBoom).cancel();
  assert(input.isCancelled());
});
