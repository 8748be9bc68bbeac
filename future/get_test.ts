import {
  assertEquals,
  assertInstanceOf,
  assertRejects,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import { FakeScheduledExecutor } from "../testing/mod.ts";
import { bad, boom } from "../tests/_support.ts";
import {
  CancellationError,
  ExecutionError,
  getChecked,
  getDone,
  getUnchecked,
  IllegalStateError,
  immediateCancelledFuture,
  immediateFailedFuture,
  SettableFuture,
  TimeoutError,
} from "./mod.ts";

class Forgetful extends Error {
  constructor(message: string) {
    super(message);
  }
}

Deno.test("getDone() throws for each state but success", () => {
  assertThrows(
    () => getDone(new SettableFuture()),
    IllegalStateError,
    "SettableFuture",
  );
  assertThrows(() => getDone(immediateCancelledFuture()), CancellationError);
  const error = assertThrows(
    () => getDone(immediateFailedFuture(undefined)),
    ExecutionError,
    "undefined",
  );
  assertEquals(["cause" in error, error.cause], [true, undefined]);
  assertThrows(
    () => getDone(bad(Promise.resolve())),
    TypeError,
    "not a Future",
  );
});

Deno.test("getUnchecked() wraps a failure, even one that looks like the wait's", async () => {
  assertEquals(await getUnchecked(Promise.resolve(1)), 1);
  await assertRejects(
    () => getUnchecked(Promise.reject(new TimeoutError())),
    ExecutionError,
  );
  await assertRejects(
    () => getUnchecked(immediateCancelledFuture()),
    CancellationError,
  );
});

Deno.test("getChecked() gives a failure, a timeout or an abort as the class", async () => {
  const scheduler = new FakeScheduledExecutor();
  const causeOf = async (wait: Promise<unknown>) =>
    (await assertRejects(() => wait, Forgetful)).cause;
  assertStrictEquals(
    await causeOf(getChecked(immediateFailedFuture(boom), Forgetful)),
    boom,
  );
  const timed = getChecked(new SettableFuture(), Forgetful, {
    timeout: 5,
    scheduler,
  });
  assertInstanceOf(await causeOf(scheduler.run(timed)), TimeoutError);
  for (
    const reason of [
      new CancellationError(),
      new ExecutionError("", { cause: 1 }),
    ]
  ) {
    const signal = AbortSignal.abort(reason);
    assertStrictEquals(
      await causeOf(getChecked(new SettableFuture(), Forgetful, { signal })),
      reason,
    );
  }
});

Deno.test("getChecked() passes values and cancellation untouched", async () => {
  assertEquals(await getChecked(Promise.resolve(1), Forgetful), 1);
  await assertRejects(
    () => getChecked(immediateCancelledFuture(), Forgetful),
    CancellationError,
  );
  assertThrows(
    () => getChecked(Promise.resolve(), bad(() => {})),
    TypeError,
    "errorClass",
  );
});
