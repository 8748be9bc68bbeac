import { type Backoff, toBackoff } from "../../core/_backoff.ts";
import { checkCount, checkType } from "../../core/_check.ts";
import { toMillis } from "../../core/duration.ts";
import type { RetryPolicy } from "./retry_policy.ts";

/** A {@linkcode RetryPolicy}, checked and in milliseconds. */
export interface Policy
  extends Pick<RetryPolicy, "isRetriable" | "retryAfter" | "onRetry"> {
  readonly maxAttempts: number;
  readonly attemptTimeout: number;
  readonly backoff: Backoff;
}

/** Checks the options that `retry` and `Upstream` share. */
export function toPolicy(options: RetryPolicy): Policy {
  const { maxAttempts = 3, attemptTimeout = Infinity } = options;
  const { isRetriable, retryAfter, onRetry } = options;
  checkCount("maxAttempts", maxAttempts, 1);
  if (isRetriable !== undefined) {
    checkType("isRetriable", isRetriable, "function");
  }
  if (retryAfter !== undefined) checkType("retryAfter", retryAfter, "function");
  if (onRetry !== undefined) checkType("onRetry", onRetry, "function");
  return {
    maxAttempts,
    attemptTimeout: toMillis("attemptTimeout", attemptTimeout),
    backoff: toBackoff(options),
    isRetriable,
    retryAfter,
    onRetry,
  };
}
