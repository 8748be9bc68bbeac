import { inspect } from "node:util";
import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertRejects,
  assertThrows,
} from "@std/assert";
import { FakeScheduledExecutor } from "../testing/mod.ts";
import { bad, boom, throwBoom } from "../tests/_support.ts";
import {
  CancellationError,
  ExecutionError,
  getDone,
  IllegalStateError,
  immediateFuture,
  lazyTransform,
  SettableFuture,
  TimeoutError,
  transform,
} from "./mod.ts";

Deno.test("lazyTransform() applies its function anew at each read, and only then", async () => {
  let calls = 0;
  const view = lazyTransform(immediateFuture(10), (n) => n + ++calls);
  assertInstanceOf(view, Promise);
  assertEquals([view.isDone(), `${view}`, calls], [
    true,
    "Future [fulfilled: 10]",
    0,
  ]);
  assertEquals([
    await view,
    await view.get(),
    getDone(view),
    await view.finally(() => {}),
  ], [11, 12, 13, 14]);
});

Deno.test("lazyTransform() follows the rule for errors", async () => {
  const view = lazyTransform(immediateFuture(1), throwBoom);
  assertEquals(await view.catch((error) => error), boom);
  await assertRejects(() => view.get(), ExecutionError, "boom");
  assertThrows(() => lazyTransform(view, bad(1)), TypeError, "fn");
});

Deno.test("lazyTransform() does not apply its function for a wait that gave up", async () => {
  const scheduler = new FakeScheduledExecutor();
  const input = new SettableFuture<void>();
  let calls = 0;
  const view = lazyTransform(input, function count() {
    calls++;
  });
  assertEquals(inspect(view), "Future [pending: count <- SettableFuture]");
  assertThrows(() => getDone(view), IllegalStateError, "count");
  await assertRejects(
    () => scheduler.run(view.get({ timeout: 5, scheduler })),
    TimeoutError,
    "count",
  );
  input.set();
  await assertRejects(
    () => view.get({ signal: AbortSignal.abort(boom) }),
    Error,
    "boom",
  );
  assertEquals(calls, 0);
});

Deno.test("lazyTransform() shares its input's cancellation", async () => {
  const input = new SettableFuture();
  const view = lazyTransform(input, throwBoom);
  const next = transform(view, throwBoom);
  view[Symbol.dispose]();
  await assertRejects(() => next, CancellationError);
  assert(input.isCancelled() && view.isCancelled() && next.isCancelled());
});
