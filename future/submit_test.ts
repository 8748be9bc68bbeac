import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import { FakeScheduledExecutor } from "../testing/mod.ts";
import {
  bad,
  boom,
  hangingTask,
  QueueExecutor,
  reasonOf,
  refusingExecutor,
  refusingScheduler,
  throwBoom,
} from "../tests/_support.ts";
import {
  CancellationError,
  getDone,
  immediateFuture,
  scheduleAsync,
  SettableFuture,
  submit,
  submitAsync,
} from "./mod.ts";

Deno.test("submit() gives a task's value or error, and never aborts it then", async () => {
  const signal = await submit((context) => Promise.resolve(context.signal));
  assertEquals(signal.aborted, false);
  assertStrictEquals(reasonOf(submit(throwBoom)), boom);
  assertStrictEquals(reasonOf(submit(() => 1, refusingExecutor)), boom);
  assertThrows(
    () => submit(bad(Promise.resolve())),
    TypeError,
    "task: [object Promise]",
  );
});

Deno.test("submit() never starts a task that was cancelled first", () => {
  const executor = new QueueExecutor();
  const { hang, contexts } = hangingTask();
  submit(hang, executor).cancel();
  executor.drain();
  assertEquals(contexts, []);
});

Deno.test("submit() gives an aborted signal to a task that first reads it late", () => {
  const { hang, signal } = hangingTask();
  submit(hang).cancel(true, boom);
  assertStrictEquals(signal().reason, boom);
  submit(hang).cancel();
  assertInstanceOf(signal().reason, CancellationError);
});

Deno.test("submit() gives a context that survives a spread", () => {
  const { hang, contexts, signal } = hangingTask();
  const future = submit(hang);
  const copy = { ...contexts[0]! };
  assertEquals(Object.keys(copy), ["signal"]);
  assertStrictEquals(copy.signal, signal());
  future.cancel();
  assert(copy.signal.aborted);
});

Deno.test("submit() makes no AbortController until the signal is read", () => {
  const Real = AbortController;
  Object.assign(globalThis, { AbortController: throwBoom });
  try {
    assert(submit(() => new SettableFuture()).cancel());
    assertEquals(getDone(submit(() => 1)), 1);
  } finally {
    globalThis.AbortController = Real;
  }
});

Deno.test("submitAsync() needs a thenable, and cancels one that it got", () => {
  assertInstanceOf(reasonOf(submitAsync(() => bad(1))), TypeError);
  const inner = new SettableFuture();
  submitAsync(() => inner).cancel(false);
  assert(inner.isCancelled());
});

Deno.test("scheduleAsync() starts after its delay, unless cancelled", () => {
  const scheduler = new FakeScheduledExecutor();
  const task = () => immediateFuture(scheduler.now());
  const kept = scheduleAsync(task, 10, scheduler);
  scheduleAsync(throwBoom, 10, scheduler).cancel();
  scheduleAsync(throwBoom, Infinity, scheduler).cancel();
  assertEquals(scheduler.pending(), [{ due: 10, label: "task (not started)" }]);
  scheduler.tick(10);
  assertEquals(getDone(kept), 10);
  assertStrictEquals(reasonOf(scheduleAsync(task, 1, refusingScheduler)), boom);
});
