import type { Duration } from "../../core/duration.ts";

/**
 * When to try again. `retry` and `Upstream` both take these options.
 *
 * A hook's error goes to the error handler. It ends the retries, unless the hook is
 * `onRetry`. An abort during a hook cancels a future that the hook returned. Any other
 * hook is waited for, within `grace`.
 */
export interface RetryPolicy {
  /** How many attempts to make, the first included. Default: 3. */
  maxAttempts?: number | undefined;
  /** Fails an attempt that takes longer with `TimeoutError`. Default: none. */
  attemptTimeout?: Duration | undefined;
  /** The delay after the first attempt. It then doubles. Default: 100 ms. */
  minDelay?: Duration | undefined;
  /** The longest delay, jitter included. Default: 30 s, or `minDelay` if that is longer. */
  maxDelay?: Duration | undefined;
  /** The share, 0 to 1, by which a delay may vary either way. Default: 0.2. */
  jitter?: number | undefined;
  /** Says whether to try again after `error`. Default: after every error. */
  isRetriable?:
    | ((error: unknown) => boolean | PromiseLike<boolean>)
    | undefined;
  /**
   * Gives a delay that replaces the backoff, with no jitter or cap. A negative
   * delay counts as 0. It may give the text of a `Retry-After` header, which is
   * seconds, an HTTP date or an ISO date. If the header was sent twice, the longer
   * delay counts. A number so large that it can only be a Unix time means until then.
   * Any other text, `NaN` or nothing means the usual backoff.
   */
  retryAfter?:
    | ((error: unknown) =>
      | Duration
      | string
      | null
      | undefined
      | PromiseLike<Duration | string | null | undefined>)
    | undefined;
  /**
   * Receives each error that is retried, with its attempt and the delay to come.
   * If it returns a promise, the next attempt waits for that as well.
   */
  onRetry?:
    | ((event: { error: unknown; attempt: number; delay: number }) => void)
    | undefined;
}
