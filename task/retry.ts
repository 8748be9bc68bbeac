import {
  type AsyncContext,
  captureContext,
  runInContext,
} from "../core/_async_context.ts";
import { type Backoff, delayAfter, toBackoff } from "../core/_backoff.ts";
import { checkCount, checkFunction, checkOptional } from "../core/_check.ts";
import { newContext, UNREAD } from "../core/_task_context.ts";
import { type Duration, toDelay, toMillis } from "../core/duration.ts";
import { notify, report } from "../core/error_handler.ts";
import type { TaskContext } from "../core/task.ts";
import type { ListenableFuture } from "../future/future.ts";
import { sleep } from "../future/sleep.ts";
import { Call } from "./_call.ts";
import { Job } from "./_job.ts";
import { type Settings, toSettings } from "./_settings.ts";
import type { Stop } from "./_stop.ts";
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

type Attempted<T> = (
  context: TaskContext & { readonly attempt: number },
) => T | PromiseLike<T>;

interface Policy
  extends Pick<RetryOptions<never>, "isRetriable" | "retryAfter" | "onRetry"> {
  readonly maxAttempts: number;
  readonly attemptTimeout: number;
  readonly backoff: Backoff;
}

function toPolicy(options: RetryOptions<never>): Policy {
  const { maxAttempts = 3, attemptTimeout = Infinity } = options;
  const { isRetriable, retryAfter, onRetry } = options;
  checkCount("maxAttempts", maxAttempts, 1);
  checkOptional("isRetriable", isRetriable, "function");
  checkOptional("retryAfter", retryAfter, "function");
  checkOptional("onRetry", onRetry, "function");
  return {
    maxAttempts,
    attemptTimeout: toMillis("attemptTimeout", attemptTimeout),
    backoff: toBackoff(options),
    isRetriable,
    retryAfter,
    onRetry,
  };
}

class Attempt<T> extends Job {
  readonly number: number;
  readonly #retry: Retry<T>;
  /** Its value, in a box. */
  result: [unknown] | undefined;

  constructor(retry: Retry<T>, number: number) {
    super(retry.timing.label, retry.timing, retry);
    this.number = number;
    this.#retry = retry;
  }

  protected override onValue(value: unknown): void {
    if (this.isAnswered) this.#retry.giveLate(value);
    else this.result = [value];
  }

  protected override onEnd(): void {
    super.onEnd();
    this.#retry.judge(this);
  }
}

/** The call's own task is to make attempts, each a job that it owns. */
class Retry<T> extends Call<T> {
  readonly #task: Attempted<T>;
  readonly #policy: Policy;
  readonly #context: AsyncContext = captureContext();
  #pause: ListenableFuture<void> | undefined;

  constructor(task: Attempted<T>, settings: Settings, policy: Policy) {
    super(settings);
    this.#task = task;
    this.#policy = policy;
  }

  start(): void {
    if (this.admit() && this.begin()) this.#attempt(1);
  }

  #attempt(number: number): void {
    if (this.stopped) return this.taskEnded();
    const attempt = new Attempt(this, number);
    const { attemptTimeout } = this.#policy;
    if (attemptTimeout === 0) attempt.expire(0, `${attempt}`);
    else attempt.limit(attemptTimeout);
    if (!attempt.begin()) return;
    attempt.run(
      this.#task,
      newContext(attempt, { signal: UNREAD, attempt: number }),
    );
  }

  /** Acts on an attempt that has ended. */
  judge(attempt: Attempt<T>): void {
    const { stopped, result } = attempt;
    if (!stopped) return this.taskReturned(result![0]);
    if (result) this.giveLate(result[0]);
    if (attempt.isStoppedByOwner) return this.taskEnded();
    this.timeout ??= attempt.timeout;
    runInContext(
      this.#context,
      () => this.#onFailure(stopped.error, attempt.number),
    );
  }

  #onFailure(error: unknown, attempt: number): void {
    let delay;
    try {
      delay = this.#delayAfter(error, attempt);
    } catch (policyError) {
      if (policyError !== error) report(policyError);
    }
    if (delay === undefined || this.stopped) return this.taskThrew(error);
    this.timeout = undefined;
    this.#pause = sleep(delay, { scheduler: this.timing.clock });
    this.#pause.then(
      () => this.#attempt(attempt + 1),
      (cancellation) => this.taskThrew(cancellation),
    );
    notify(this.#policy.onRetry, { error, attempt, delay });
  }

  /** How long to wait before the next attempt, if there is to be one. */
  #delayAfter(error: unknown, attempt: number): number | undefined {
    const { maxAttempts, isRetriable, retryAfter, backoff } = this.#policy;
    if (this.stopped || attempt >= maxAttempts) return undefined;
    if (isRetriable && !isRetriable(error)) return undefined;
    const asked = retryAfter?.(error) ?? undefined;
    const delay = asked === undefined
      ? delayAfter(backoff, attempt, this.timing.clock)
      : toDelay("retryAfter()", asked);
    return delay < this.timeLeft() ? delay : undefined;
  }

  protected override onStop({ reason }: Stop): void {
    this.#pause?.cancel(true, reason);
  }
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
  const call = new Retry(task, toSettings(task, options), toPolicy(options));
  call.start();
  return call.promise;
}
