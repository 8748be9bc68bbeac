import { delayAfter, toBackoff } from "../core/_backoff.ts";
import { checkCount, checkFunction, checkOptional } from "../core/_check.ts";
import { UNREAD } from "../core/_task_context.ts";
import { type Duration, toDelay, toMillis } from "../core/duration.ts";
import { notify, report } from "../core/error_handler.ts";
import type { TaskContext } from "../core/task.ts";
import { sleep } from "../future/sleep.ts";
import { Call } from "./_call.ts";
import { toSettings } from "./_settings.ts";
import type { ValueOptions } from "./run_options.ts";

/** Options for {@linkcode retry}. `timeout` covers all attempts and delays. */
export interface RetryOptions<T> extends ValueOptions<T> {
  /** How many attempts to make, the first included. Default: 3. */
  maxAttempts?: number | undefined;
  /** Fails an attempt that takes longer with `TimeoutError`. Default: none. */
  attemptTimeout?: Duration | undefined;
  /** The delay after the first attempt. It then doubles. Default: 100 ms. */
  minDelay?: Duration | undefined;
  /** The longest delay, jitter included. Default: 30 s. */
  maxDelay?: Duration | undefined;
  /** The share, 0 to 1, by which a delay may vary either way. Default: 0.2. */
  jitter?: number | undefined;
  /** Whether to try again after `error`. Default: after every error. */
  isRetriable?: ((error: unknown) => boolean) | undefined;
  /** A delay that replaces the backoff, as it is. A negative one is 0. */
  retryAfter?: ((error: unknown) => Duration | undefined) | undefined;
  /** Gets each error that is retried, with its attempt and the delay to come. */
  onRetry?:
    | ((event: { error: unknown; attempt: number; delay: number }) => void)
    | undefined;
}

/**
 * Runs `task` until it succeeds, with a doubling delay after each failure.
 *
 * Each attempt has a fresh signal, and starts only when the last has ended. The
 * call throws the last error itself: when attempts run out, when that error is
 * not retriable, or at once when the next delay would outlast `timeLeft`. An
 * abort by the caller is never retried.
 *
 * @example
 * ```ts
 * import { retry } from "@belay/concurrent/task";
 * import { assertEquals } from "@std/assert";
 *
 * const answer = await retry(({ attempt }) => {
 *   if (attempt < 3) throw new Error("busy");
 *   return attempt;
 * }, { minDelay: 1, attemptTimeout: { seconds: 2 } });
 * assertEquals(answer, 3);
 * ```
 *
 * @param task One attempt. `attempt` counts from 1.
 * @param options When to try again, and what stops the whole.
 * @returns The value of the attempt that succeeded.
 */
export function retry<T>(
  task: (
    context: TaskContext & { readonly attempt: number },
  ) => T | PromiseLike<T>,
  options: RetryOptions<T> = {},
): Promise<T> {
  checkFunction("task", task);
  const settings = toSettings(task, options);
  const { maxAttempts = 3, attemptTimeout = Infinity } = options;
  const { isRetriable, retryAfter, onRetry } = options;
  checkCount("maxAttempts", maxAttempts, 1);
  checkOptional("isRetriable", isRetriable, "function");
  checkOptional("retryAfter", retryAfter, "function");
  checkOptional("onRetry", onRetry, "function");
  const backoff = toBackoff(options);
  const timeout = toMillis("attemptTimeout", attemptTimeout);
  const { label, clock, grace, onLateResult } = settings;
  const each = {
    label,
    signal: undefined,
    timeout,
    grace,
    clock,
    onLateResult,
  };
  // A call around the attempts is needed only if something can stop them all.
  const whole = settings.signal || settings.timeout !== Infinity
    ? new Call<T>(settings)
    : undefined;

  /** How long to wait before the next attempt: for ever, if there is to be none. */
  function delayFor(error: unknown, attempt: number): number {
    if (whole?.stopped || attempt >= maxAttempts) return Infinity;
    try {
      if (isRetriable && !isRetriable(error)) return Infinity;
      return toDelay(
        "retryAfter()",
        retryAfter?.(error) ?? delayAfter(backoff, attempt, clock),
      );
    } catch (hookError) {
      if (hookError !== error) report(hookError);
      return Infinity;
    }
  }

  async function attemptUntilDone(): Promise<T> {
    for (let attempt = 1;; attempt++) {
      const call = new Call<T>(each, whole);
      try {
        return await call.launch(task, { signal: UNREAD, attempt });
      } catch (error) {
        const delay = delayFor(error, attempt);
        if (delay >= (whole?.timeLeft() ?? Infinity)) {
          if (whole) whole.timeout ??= call.timeout;
          throw error;
        }
        notify(onRetry, { error, attempt, delay });
        await sleep(delay, { scheduler: clock, signal: whole?.signal });
        if (whole?.stopped) throw whole.reason;
      }
    }
  }

  return whole ? whole.launch(attemptUntilDone) : attemptUntilDone();
}
