import { checkType, refuse } from "./_check.ts";
import { type Duration, toMillis } from "./duration.ts";
import type { ScheduledExecutor } from "./executor.ts";

/** Key of a fake scheduler's repeatable override of `Math.random`. */
export const RANDOM: unique symbol = Symbol.for("@belay/concurrent/random");

const DEFAULT_MAX_DELAY = 30_000;

/** The settings of exponential backoff. Its times are in milliseconds. */
export interface Backoff {
  readonly min: number;
  readonly max: number;
  readonly jitter: number;
}

/** Checks the options that `retry` and `supervise` share. */
export function toBackoff(options: {
  minDelay?: Duration | undefined;
  maxDelay?: Duration | undefined;
  jitter?: number | undefined;
}): Backoff {
  const { minDelay = 100, maxDelay, jitter = 0.2 } = options;
  checkType("jitter", jitter, "number");
  if (!(jitter >= 0 && jitter <= 1)) {
    refuse("jitter", jitter, "from 0 to 1", RangeError);
  }
  const min = toMillis("minDelay", minDelay);
  const max = maxDelay === undefined
    ? Math.max(min, DEFAULT_MAX_DELAY)
    : toMillis("maxDelay", maxDelay);
  return { min, max, jitter };
}

/** The delay after `attempt`, counted from 1, has failed. */
export function delayAfter(
  { min, max, jitter }: Backoff,
  attempt: number,
  clock: ScheduledExecutor & { [RANDOM]?(): number },
): number {
  // The exponent stops short of where a number would overflow.
  const base = Math.min(max, min * 2 ** Math.min(attempt - 1, 512));
  const random = clock[RANDOM]?.() ?? Math.random();
  return Math.min(max, base * (1 + jitter * (1 - 2 * random)));
}
