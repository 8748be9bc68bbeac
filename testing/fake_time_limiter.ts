import { TIME_LEFT } from "../core/_timer.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { SimpleTimeLimiter } from "../timelimit/simple_time_limiter.ts";

const NEVER_DUE = { cancel() {}, [TIME_LEFT]: () => Infinity };

const STOPPED_CLOCK = {
  schedule: () => NEVER_DUE,
};

/**
 * A {@linkcode TimeLimiter} that never limits, for tests that are not about
 * time. It is the real limiter on a clock that never fires, so its argument
 * checks, errors and cancellation cannot differ.
 *
 * @example
 * ```ts
 * import { sleep } from "@belay/concurrent";
 * import { FakeTimeLimiter } from "@belay/concurrent/testing";
 * import { assertEquals } from "@std/assert";
 *
 * const slow = async () => {
 *   await sleep(10);
 *   return "done";
 * };
 * assertEquals(await new FakeTimeLimiter().callWithTimeout(slow, 1), "done");
 * ```
 */
export class FakeTimeLimiter extends SimpleTimeLimiter {
  /** Makes the limiter. */
  constructor() {
    super({ scheduler: STOPPED_CLOCK as unknown as ScheduledExecutor });
  }
}
