import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertRejects,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import {
  bad,
  boom,
  hangingTask,
  reasonOf,
  refusingExecutor,
  throwBoom,
} from "../tests/_support.ts";
import {
  CancellationError,
  ExecutionError,
  getDone,
  immediateCancelledFuture,
  immediateFailedFuture,
  SettableFuture,
  whenAllComplete,
  whenAllSucceed,
} from "./mod.ts";

Deno.test("whenAllComplete() runs its task after the last input, however each ended", () => {
  const last = new SettableFuture<void>();
  const combiner = whenAllComplete([immediateFailedFuture(boom), last]);
  const value = combiner.call(() => 1);
  const none = combiner.run(() => 1);
  assertEquals(value.isDone(), false);
  last.set();
  assertEquals([getDone(value), getDone(none)], [1, undefined]);
});

Deno.test("whenAllSucceed() fails at once, without its task", () => {
  const other = new SettableFuture();
  const output = whenAllSucceed([other, immediateFailedFuture("first")]).call(
    throwBoom,
  );
  assertEquals([reasonOf(output) as unknown, other.isDone()], ["first", false]);
});

Deno.test("FutureCombiner undoes getDone's wrapping", () => {
  const combiner = whenAllComplete([]);
  assertStrictEquals(
    reasonOf(combiner.call(() => getDone(immediateFailedFuture(boom)))),
    boom,
  );
  assert(
    combiner.call(() => getDone(immediateCancelledFuture())).isCancelled(),
  );
});

Deno.test("FutureCombiner cancels its inputs, or its task once that runs", () => {
  const input = new SettableFuture();
  whenAllComplete([input]).call(throwBoom).cancel();
  assert(input.isCancelled());
  const { hang, signal } = hangingTask();
  whenAllComplete([input]).run(hang).cancel();
  assert(signal().aborted);
});

Deno.test("FutureCombiner checks its task and its executor", () => {
  const combiner = whenAllSucceed([]);
  assertInstanceOf(reasonOf(combiner.callAsync(() => bad(1))), TypeError);
  assertStrictEquals(reasonOf(combiner.call(() => 1, refusingExecutor)), boom);
  assertThrows(() => combiner.call(bad(1)), TypeError, "task: 1");
  assertThrows(() => combiner.run(bad(1)), TypeError, "task: 1");
});

Deno.test("a combiner's async task passes on an input's outcome, as a plain one does", async () => {
  for (const method of ["call", "callAsync", "run"] as const) {
    const failed = immediateFailedFuture(boom);
    const cancelled = immediateCancelledFuture();
    const [first, second] = [failed, cancelled].map((input) =>
      whenAllComplete([input])[method as "call"](async () =>
        await getDone(input)
      )
    );
    assertStrictEquals(await assertRejects(() => first!), boom);
    await assertRejects(() => second!, CancellationError);
    assert(second!.isCancelled());
  }
  const wrapped = new ExecutionError("of another future", { cause: boom });
  const followed = whenAllComplete([]).callAsync(() =>
    immediateFailedFuture(wrapped)
  );
  assertStrictEquals(await assertRejects(() => followed), wrapped);
});
