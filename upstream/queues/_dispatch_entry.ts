import type { HeapEntry } from "../../core/_heap.ts";
import type { Hold } from "../quotas/mod.ts";
import type { QueuedAttempt } from "./_queued_attempt.ts";

/** The breaker holds back all of an account's attempts, for `ms`. */
export interface BreakerHold {
  readonly kind: "breaker";
  readonly ms: number;
}

/** An account, as the dispatcher sees it. */
export interface AccountView {
  readonly first: QueuedAttempt | undefined;
  /** How many more of its attempts `perKey` allows to run. */
  readonly freeKeySlots: number;
  /**
   * Applies the pause and the breaker to its queue, which may refuse attempts or set them
   * aside. Returns why the first must still wait, whatever the slots and the quotas say.
   */
  applyPauseAndBreaker(): Hold | BreakerHold | undefined;
  /** Starts its first attempt, for which a slot is free, or says why it cannot. */
  startFirst(now: number): Hold | undefined;
  /** Its wait is over, and has lasted `lateness` ms too long. */
  onWaitOver(now: number, lateness: number): void;
  /** It cannot use a permit for now, since it has no attempt that may start, or no slot is free. */
  onIdle(): void;
}

/** One of the two heaps of `ParkedAccounts`, as an account that is parked in it sees it. */
export interface ParkedHeapView {
  queued: number;
  remove(entry: DispatchEntry): void;
}

/**
 * The dispatcher's record of one account, which is in one of these states:
 *
 * - `unplaced`: it has no attempt, or is between two other states.
 * - `ready`: it needs a slot.
 * - `at key limit`: it has all the slots that `perKey` allows, and waits for one of its own.
 * - `asleep`: it is held back until `wakesAt`.
 * - `parked`: the breaker held back all of its attempts when it was last placed. It stays among
 *   the `ParkedAccounts`, even after a recovery, until it is updated or is next for a slot.
 * - `asking`: it waits for a store's reply, and slots are kept for it meanwhile.
 *
 * After each change to an account, the dispatcher works out its state afresh. A pause
 * or the breaker may hold the account back, and otherwise it is unplaced, at its key limit or ready.
 * Its permits are taken only when it is ready and is offered a slot. If it gets them,
 * it starts an attempt, and its state is worked out again. If not, it sleeps until
 * they are due, or waits for a store's reply.
 */
export class DispatchEntry implements HeapEntry {
  readonly account: AccountView;
  state:
    | "unplaced"
    | "ready"
    | "at key limit"
    | "asleep"
    | "parked"
    | "asking" = "unplaced";
  /** While it is ready or parked, the priority of its first attempt. */
  priority = 0;
  /** While it is asleep, the time at which it wakes. */
  wakesAt = 0;
  /**
   * A sequence number that gives round-robin order among accounts of equal priority.
   * The lowest goes first. An account gets a new one when it starts an attempt or
   * begins to wait.
   */
  ticket = 0;
  heapIndex = -1;
  /** The heap in which it is parked, if it is. That heap sets this. */
  parkedIn: ParkedHeapView | undefined;
  /** While it is asking, how many slots are kept for it. */
  keptSlots = 0;
  /** How many attempts wait in the account. */
  queued = 0;

  constructor(account: AccountView) {
    this.account = account;
  }

  /**
   * Whether its attempts would take free slots, as far as anyone knows. If a store is expected to
   * grant it a turn, it is treated as ready, so that no newcomer skips past its whole queue.
   */
  get claimsSlots(): boolean {
    return this.state === "asking"
      ? this.keptSlots > 0
      : this.state === "ready" || this.state === "unplaced";
  }
}

/** The order in which accounts get slots. */
export function byPriority(a: DispatchEntry, b: DispatchEntry): number {
  return b.priority - a.priority || a.ticket - b.ticket;
}
