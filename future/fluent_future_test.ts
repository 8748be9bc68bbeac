import { assert, assertEquals, assertStrictEquals } from "@std/assert";
import { FakeScheduledExecutor } from "../testing/mod.ts";
import { throwBoom } from "../tests/_support.ts";
import {
  AbstractFuture,
  allAsList,
  FluentFuture,
  getDone,
  immediateFuture,
  SettableFuture,
  sleep,
  TimeoutError,
  toFuture,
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

Deno.test("FluentFuture is done as soon as its input is, even in an earlier listener", () => {
  const source = new SettableFuture<number>();
  let seen: unknown;
  source.addListener(() => {
    seen = [
      fluent.isDone(),
      fluent.cancel(),
      getDone(fluent.transform((n) => n + 1)),
      getDone(allAsList([fluent])),
      `${fluent}`,
    ];
  });
  const fluent = FluentFuture.from(source);
  source.set(1);
  assertEquals(seen, [true, false, 2, [1], "Future [fulfilled: 1]"]);
  assert(fluent instanceof AbstractFuture && toFuture(fluent) === fluent);
});

Deno.test("FluentFuture forwards waits and signals to its input", async () => {
  const fluent = FluentFuture.from(Promise.resolve(1));
  assertEquals([await fluent.get(), await fluent.finally(() => {})], [1, 1]);
  const source = new SettableFuture<number>();
  const cancelled = FluentFuture.from(source).cancelOn(AbortSignal.abort());
  assert(source.isCancelled() && cancelled.isCancelled());
});
