// What a pause does to the attempts in an account's queue.

import type { Hold } from "../quotas/mod.ts";
import type { AccountState } from "./_account_state.ts";
import { announce } from "./_account_health.ts";
import { LONGEST_PAUSE } from "./_pause.ts";
import type { QueuedAttempt } from "./_queued_attempt.ts";
import { pausedError } from "./_refusals.ts";

/** Pauses the account for `ms`, unless it is paused for longer. Returns whether it did. */
export function extendPause(
  account: AccountState,
  ms: number,
  error: unknown,
): boolean {
  const now = account.now();
  if (now + ms <= account.pause.until) return false;
  account.quotas.pause(now + ms);
  account.pause.set(now + ms, now, error);
  announce(account);
  return true;
}

/** Whether `attempt` would give up before the pause ends, and so is refused at once. */
export function isPauseTooLong(
  account: AccountState,
  { call, givesUpAt }: QueuedAttempt,
): boolean {
  return !call.waitsForReady && givesUpAt < mustWaitUntil(account);
}

/** Refuses the queued attempts that cannot wait out the pause, and returns the others' wait. */
export function holdForPause(account: AccountState): Hold {
  const givingUp = account.queue.indexFailFast().givingUpBefore(
    mustWaitUntil(account),
  );
  account.refuse(givingUp, pausedErrorOf);
  const now = account.now();
  const hold = account.quotas.watchPause?.(now);
  if (hold?.kind === "asked") return hold;
  const left = account.pause.until - now;
  return { kind: "wait", ms: Math.min(hold?.ms ?? Infinity, left) };
}

/** The error for an attempt that cannot wait out the pause. */
export function pausedErrorOf(account: AccountState): Error {
  const { until, cause } = account.pause;
  return pausedError(account.gate.plan, until - account.now(), cause);
}

/**
 * Until when a call without `waitForReady` must be able to wait. It is `Infinity` for a
 * pause that is too long for any such call.
 */
function mustWaitUntil(account: AccountState): number {
  const now = account.now();
  // An operator may have ended a shared pause, so no call is refused until the store is asked.
  if (account.quotas.doubtsPause?.(now)) return now;
  const { until } = account.pause;
  return until > now + LONGEST_PAUSE ? Infinity : until;
}
