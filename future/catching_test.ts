import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import {
  bad,
  boom,
  hangingTask,
  reasonOf,
  throwBoom,
} from "../tests/_support.ts";
import {
  CancellationError,
  catching,
  catchingAsync,
  getDone,
  immediateCancelledFuture,
  immediateFailedFuture,
  immediateFuture,
  SettableFuture,
} from "./mod.ts";

Deno.test("catching() replaces only a failure of its class", () => {
  const failed = immediateFailedFuture(boom);
  assertEquals(
    getDone(catching(failed, Error, (error) => error.message)),
    "boom",
  );
  assertStrictEquals(reasonOf(catching(failed, RangeError, () => 0)), boom);
  assertEquals(getDone(catching(immediateFuture(1), Error, throwBoom)), 1);
  assertEquals(
    catching(immediateFailedFuture(undefined), Error, () => 0).peek().status,
    "rejected",
  );
  assertThrows(
    () => catching(failed, bad("Error"), () => 0),
    TypeError,
    "errorClass",
  );
});

Deno.test("catching() and catchingAsync() refuse a predicate in place of a class", () => {
  for (const fn of [catching, catchingAsync]) {
    assertThrows(
      () => fn(immediateFuture(1), bad(() => true), throwBoom),
      TypeError,
      "is not a class",
    );
  }
});

Deno.test("catching() can catch its input's cancellation, but not its own", () => {
  assertEquals(
    getDone(catching(immediateCancelledFuture(), CancellationError, () => 0)),
    0,
  );
  assert(
    catching(immediateCancelledFuture(), RangeError, () => 0).isCancelled(),
  );
  const input = new SettableFuture();
  let calls = 0;
  catching(input, Error, () => calls++).cancel();
  assertEquals([input.isCancelled(), calls], [true, 0]);
});

Deno.test("catchingAsync() follows its fallback, and aborts it on cancel", async () => {
  const failed = immediateFailedFuture(boom);
  assertEquals(await catchingAsync(failed, Error, () => Promise.resolve(2)), 2);
  assertInstanceOf(
    reasonOf(catchingAsync(failed, Error, () => bad(2))),
    TypeError,
  );
  const { hang, signal } = hangingTask();
  catchingAsync(failed, Error, hang).cancel();
  assertInstanceOf(signal().reason, CancellationError);
});
