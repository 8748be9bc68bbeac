import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import { boom, hangingTask, reasonOf } from "../tests/_support.ts";
import {
  firstCompleted,
  firstSuccessful,
  getDone,
  immediateCancelledFuture,
  immediateFailedFuture,
  nonCancellationPropagating,
  SettableFuture,
  submit,
} from "./mod.ts";

Deno.test("firstCompleted() takes any first outcome, and interrupts the losers", () => {
  for (
    const winner of [immediateFailedFuture(boom), immediateCancelledFuture()]
  ) {
    const { hang, contexts } = hangingTask();
    const output = firstCompleted([submit(hang), winner, submit(hang)]);
    assertEquals(output.peek().status, winner.peek().status);
    assertEquals(contexts.map(({ signal }) => signal.aborted), [true, true]);
  }
  assertThrows(() => firstCompleted([]), TypeError, "empty");
});

Deno.test("firstSuccessful() waits past failures, and cancels the losers", () => {
  const [a, b, c] = [1, 2, 3].map(() => new SettableFuture<number>());
  const output = firstSuccessful([a!, b!, c!]);
  a!.setException(boom);
  b!.set(2);
  assertEquals([getDone(output), c!.isCancelled()], [2, true]);
});

Deno.test("firstSuccessful() fails with every error, in input order", () => {
  const slow = new SettableFuture();
  const output = firstSuccessful([slow, immediateFailedFuture("b")]);
  slow.setException("a");
  const error = reasonOf(output);
  assertInstanceOf(error, AggregateError);
  assertEquals(error.errors, ["a", "b"]);
  assertInstanceOf(reasonOf(firstSuccessful([])), AggregateError);
});

Deno.test("nonCancellationPropagating() shields an input from a race", () => {
  const shared = new SettableFuture();
  const [first, second] = [1, 2].map(() => nonCancellationPropagating(shared));
  assertEquals(`${first}`, "Future [pending: SettableFuture]");
  firstCompleted([first!]).cancel();
  assert(first!.isCancelled() && !shared.isDone());
  shared.cancel();
  assert(second!.isCancelled());
  assertStrictEquals(nonCancellationPropagating(shared), shared);
});
