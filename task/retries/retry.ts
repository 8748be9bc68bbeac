import { checkFunction } from "../../core/_check.ts";
import { refuseMisplaced } from "../../core/_misplaced.ts";
import { originOf } from "../../core/_signal_origin.ts";
import type { TaskContext } from "../../core/task.ts";
import { toSettings } from "../engine/mod.ts";
import type { ValueOptions } from "../run_options.ts";
import { RetriedCall } from "./_retried_call.ts";
import { toPolicy } from "./_retry_policy.ts";
import type { RetryPolicy } from "./retry_policy.ts";

/** Options for {@linkcode retry}. */
export interface RetryOptions<T> extends RetryPolicy, ValueOptions<T> {}

/**
 * Runs `task` until it succeeds, with exponential backoff after each failure.
 *
 * Each attempt has a fresh signal, and starts only when the last has ended. The
 * call throws the last error itself: when attempts run out, when that error is
 * not retriable, or at once when the next delay would outlast `timeLeft`, not
 * counting a `drainTimeout`. An abort by the caller is never retried.
 *
 * @example
 * ```ts
 * import { retry } from "@belay/concurrent/task";
 * import { assertEquals } from "@std/assert";
 *
 * const value = await retry(({ attempt }) => {
 *   if (attempt < 3) throw new Error("busy");
 *   return attempt;
 * }, { minDelay: 1, attemptTimeout: { seconds: 2 } });
 * assertEquals(value, 3);
 * ```
 *
 * @param task One attempt. `attempt` counts from 1.
 * @param options When to try again, and what stops the whole. `timeout` covers
 * all the attempts and delays.
 * @returns The value of the attempt that succeeded.
 * @throws {TypeError} If an argument or an option has the wrong type.
 * @throws {RangeError} If `maxAttempts` is not a whole number of 1 or more,
 * `jitter` is not from 0 to 1, or a duration is negative.
 */
export function retry<T>(
  task: (
    context: TaskContext & { readonly attempt: number },
  ) => T | PromiseLike<T>,
  options: RetryOptions<T> = {},
): Promise<T> {
  checkFunction("task", task);
  const settings = toSettings(options);
  refuseMisplaced("retry", options);
  const call = new RetriedCall<T>(task, settings, toPolicy(options));
  return call.run(originOf(settings.signal));
}
