import { checkScheduler } from "../core/_check.ts";
import { timeoutError } from "../core/_make_error.ts";
import { type Duration, toMillis } from "../core/duration.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { SYSTEM } from "../core/system_scheduler.ts";
import {
  cancelThenable,
  copyOutcome,
  describe,
  isDone,
  newFuture,
  passCancel,
  raise,
  setTimer,
  toInput,
  watch,
  whenDone,
  withTarget,
} from "./engine/mod.ts";
import type { ListenableFuture } from "./future.ts";

/**
 * Gives the outcome of `input`, or fails with `TimeoutError` if that takes too
 * long. `input` is then cancelled, and the signal of its task aborts with the
 * `TimeoutError`.
 *
 * Cancelling the result cancels `input`, and the other way round.
 *
 * @example
 * ```ts
 * import { sleep, TimeoutError, withTimeout } from "@belay/concurrent/future";
 * import { assert, assertRejects } from "@std/assert";
 *
 * const slow = sleep({ hours: 1 });
 * await assertRejects(() => withTimeout(slow, 5), TimeoutError);
 * assert(slow.isCancelled());
 * ```
 *
 * @param input The future to wait for.
 * @param timeout The limit, counted from this call.
 * @param scheduler Measures the limit. Default: the system scheduler.
 * @returns The limited future.
 */
export function withTimeout<T>(
  input: PromiseLike<T>,
  timeout: Duration,
  scheduler: ScheduledExecutor = SYSTEM,
): ListenableFuture<T> {
  const ms = toMillis("timeout", timeout);
  checkScheduler(scheduler);
  const source = toInput("input", input);
  const output = newFuture<T>({
    describe: () => withTarget(`withTimeout(${ms} ms)`, source),
  });
  watch(output, source, () => copyOutcome(output, source));
  whenDone(output, () => passCancel(output, source));
  setTimer(output, scheduler, ms, () => {
    if (isDone(source)) return;
    const error = timeoutError(ms, describe(source));
    if (raise(output, error)) cancelThenable(source, true, error);
  });
  return output;
}
