import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertStrictEquals,
} from "@std/assert";
import { FakeScheduledExecutor } from "../testing/mod.ts";
import { boom, hangingTask, reasonOf } from "../tests/_support.ts";
import {
  getDone,
  immediateFuture,
  SettableFuture,
  submit,
  TimeoutError,
  withTimeout,
} from "./mod.ts";

Deno.test("withTimeout() cancels its input when the limit passes", () => {
  const scheduler = new FakeScheduledExecutor();
  const { hang, signal } = hangingTask();
  const input = submit(hang);
  const output = withTimeout(input, 10, scheduler);
  assertEquals(`${output}`, "Future [pending: withTimeout(10 ms) <- hang]");
  scheduler.tick(10);
  const error = reasonOf(output);
  assertInstanceOf(error, TimeoutError);
  assertEquals([error.timeout, error.message], [
    10,
    "Timed out after 10 ms: waiting for hang",
  ]);
  assert(input.isCancelled());
  assertStrictEquals(signal().reason, error);
});

Deno.test("withTimeout() leaves no timer, however it ends", () => {
  const scheduler = new FakeScheduledExecutor();
  const inputs = [1, 2, 3, 4].map(() => new SettableFuture());
  const outputs = inputs.map((input) => withTimeout(input, 10, scheduler));
  inputs[0]!.set(1);
  inputs[1]!.setException(boom);
  inputs[2]!.cancel();
  outputs[3]!.cancel();
  assertEquals(outputs.map((output) => output.peek().status), [
    "fulfilled",
    "rejected",
    "cancelled",
    "cancelled",
  ]);
  assert(inputs[3]!.isCancelled());
  assertEquals(getDone(withTimeout(immediateFuture(1), 0, scheduler)), 1);
  assertEquals(scheduler.pendingCount, 0);
});

Deno.test("withTimeout() prefers an input that is done but has yet to say so", () => {
  const scheduler = new FakeScheduledExecutor();
  const input = new SettableFuture();
  input.addListener(() => scheduler.tick(10));
  const output = withTimeout(input, 10, scheduler);
  input.set(1);
  assertEquals(getDone(output), 1);
});

Deno.test("withTimeout() clears its timer if its input ends while that is being set", () => {
  const scheduler = new FakeScheduledExecutor();
  const input = new SettableFuture();
  const schedule = scheduler.schedule.bind(scheduler);
  scheduler.schedule = (task, delay) => (input.set(1), schedule(task, delay));
  assertEquals([
    getDone(withTimeout(input, 10, scheduler)),
    scheduler.pendingCount,
  ], [1, 0]);
});
