// Decides whether an attempt that arrives starts, waits or is refused, and enforces `maxQueued`.

import type { AccountState } from "./_account_state.ts";
import { isPauseTooLong, pausedErrorOf } from "./_account_pause.ts";
import type { QueuedAttempt } from "./_queued_attempt.ts";
import { fullError } from "./_refusals.ts";

/** Starts `attempt`, queues it or refuses it. In a full queue, it may evict one of lower priority. */
export function admit(account: AccountState, attempt: QueuedAttempt): void {
  const maySkipQueue = account.queued === 0 && !account.quotas.needsQueue &&
    !account.pause.isOn && !account.blame.holdsBackNow(attempt) &&
    slotsLeft(account) > 0;
  const hasStarted = maySkipQueue &&
    account.startOrHold(attempt, account.now()) === undefined;
  if (hasStarted) return;

  const isFull = isOverLimit(account, account.queued + 1);
  const evicted = isFull ? account.queue.last : undefined;
  if (isFull && !(evicted && evicted.priority < attempt.priority)) {
    return attempt.onRefused(fullErrorOf(account));
  }
  attempt.prepareToWait();
  if (attempt.isStopped) return;
  if (account.pause.isOn && isPauseTooLong(account, attempt)) {
    return attempt.onRefused(pausedErrorOf(account));
  }
  account.add(attempt);
  if (evicted) account.refuse([evicted], fullErrorOf);
  const { dispatcher } = account.gate;
  // An attempt is set aside only at the front of the queue, which reading `first` sees to.
  const isAtFront = account.first === attempt || attempt.isAside;
  if (isAtFront || dispatcher.clock.isTimerLost) {
    dispatcher.update(account.entry);
  } else if (account.entry.parkedIn) onArrivalWhileParked(account);
}

/**
 * A parked account has a new attempt that is not set aside. It must be placed again, or it
 * could go back to sleep with the other parked accounts although that attempt may start.
 */
function onArrivalWhileParked(account: AccountState): void {
  const { breaker, dispatcher, affected } = account.gate;
  if (breaker.isOpen) return dispatcher.update(account.entry);
  // No account goes back to sleep while the breaker is closed, so there is no hurry. Placing it
  // now could also be unfair. `onStateChange` hears of a recovery just before the parked accounts
  // wake, so a call that it makes would take this account past them all.
  affected.visitOnNextChange(account);
}

/** Refuses the last attempts in the queue until the rest are within `maxQueued`. */
export function trimQueue(account: AccountState): void {
  while (isOverLimit(account, account.queued)) {
    account.refuse([account.queue.last!], fullErrorOf);
  }
}

/**
 * Whether `queued` attempts are more than `maxQueued` allows. An attempt for which a slot
 * is free, and that waits only for a store's reply, does not count.
 */
function isOverLimit(account: AccountState, queued: number): boolean {
  const excess = queued - account.gate.plan.maxQueued;
  if (excess <= 0) return false;
  const awaitsOnlyStore = account.quotas.isUndecided &&
    account.now() >= account.pause.until && !account.isFirstHeldBack();
  return !awaitsOnlyStore || excess > slotsLeft(account);
}

function slotsLeft({ freeKeySlots, gate, entry }: AccountState): number {
  return Math.min(freeKeySlots, gate.dispatcher.slotsLeftFor(entry));
}

function fullErrorOf({ gate, freeKeySlots }: AccountState): Error {
  return fullError(gate.plan, freeKeySlots <= 0);
}
