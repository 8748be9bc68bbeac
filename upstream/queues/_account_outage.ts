// What an open breaker does to the attempts in an account's queue.

import type { AccountState } from "./_account_state.ts";
import { downError } from "./_refusals.ts";

/**
 * Refuses the attempts at the front that the breaker holds back and that lack `waitForReady`.
 *
 * @returns How many ms to wait if the breaker holds back all that are left, or else 0.
 */
export function skipRejected(account: AccountState): number {
  for (let first; (first = account.first);) {
    const ms = account.gate.breaker.waitFor(first.call, account.now());
    if (ms <= 0) break;
    if (first.call.waitsForReady) {
      account.onIdle(); // The dispatcher skips its own call of this when it is given a hold.
      return ms;
    }
    // It was let in while a probe was due, and another attempt became that probe. Or else a
    // probe's failure or an abort has widened the blame, which visits no queue.
    account.refuse([first], downErrorOf);
  }
  return 0;
}

/** Refuses the queued attempts that the breaker rejects, except those with `waitForReady`. */
export function refuseRejected(account: AccountState): void {
  const { breaker, dispatcher } = account.gate;
  const suspects = account.queue.indexFailFast().withLabels(
    account.blame.suspectLabels,
  );
  account.refuse(
    suspects.filter(({ call }) => breaker.rejects(call)),
    downErrorOf,
  );
  dispatcher.update(account.entry);
}

/** The error for an attempt that the breaker rejects. */
export function downErrorOf(account: AccountState): Error {
  const { plan, breaker, dispatcher } = account.gate;
  const looksDown = breaker.looksDown(account.now());
  return downError(plan, breaker.lastError, looksDown, dispatcher.running);
}
