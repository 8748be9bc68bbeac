import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { toFuture } from "../future/mod.ts";
import { replaceGlobalTimers } from "../tests/_global_timers.ts";
import { bad, hangingTask, throwBoom } from "../tests/_support.ts";
import { ExecutionError, FakeTimeLimiter, type TimeLimiter } from "./mod.ts";

const limiter: TimeLimiter = new FakeTimeLimiter();

Deno.test("FakeTimeLimiter never limits, but can be cancelled", () => {
  using timers = replaceGlobalTimers();
  const { hang, signal } = hangingTask();
  const calls = [
    toFuture(limiter.newProxy({ hang }, 1).hang()),
    limiter.callWithTimeout(hang, 1),
  ];
  assertEquals(timers.clock.pendingCount, 0);
  assert(calls.every((call) => call.cancel()) && signal().aborted);
});

Deno.test("FakeTimeLimiter has the real limiter's checks and errors", async () => {
  assertThrows(
    () => limiter.runWithTimeout(throwBoom, 0),
    RangeError,
    "timeout",
  );
  assertThrows(
    () => limiter.newProxy({}, 1, { onLateResult: bad(1) }),
    TypeError,
    "onLateResult",
  );
  await assertRejects(
    () => limiter.callWithTimeout(throwBoom, 1),
    ExecutionError,
    "boom",
  );
  assertEquals(await limiter.callUninterruptiblyWithTimeout(() => 1, 1), 1);
});
