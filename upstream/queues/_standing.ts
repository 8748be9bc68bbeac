import type { HeapEntry } from "../../core/_heap.ts";
import type { Hold } from "../quotas/mod.ts";
import type { QueuedAttempt } from "./_queued_attempt.ts";

/** The breaker rejects all of an account's attempts, for `ms`. */
export interface BreakerHold {
  readonly kind: "breaker";
  readonly ms: number;
}

/** An account, as the dispatcher sees it. */
export interface AccountView {
  readonly first: QueuedAttempt | undefined;
  /** How many more of its attempts `perKey` allows to run. */
  readonly room: number;
  /** Why its first attempt may not start, whatever the slots and the quotas say. */
  holdBack(): Hold | BreakerHold | undefined;
  isFirstRejected(): boolean;
  /** Starts its first attempt, for which a slot is free, or says why it cannot. */
  startFirst(now: number): Hold | undefined;
  /** Its wait is over, and has lasted `lateness` ms too long. */
  onWaitOver(now: number, lateness: number): void;
  /** It cannot use a permit for now, since it has no attempt or no slot is free. */
  onIdle(): void;
}

/** A lot of the `Parking`, as an account that is parked in it sees it. */
export interface LotView {
  queued: number;
  remove(standing: Standing): void;
}

/**
 * Where an account stands with the dispatcher.
 *
 * - `empty`: it has no attempt.
 * - `ready`: it needs a slot.
 * - `capped`: it has all the slots that `perKey` allows, and waits for one of its own.
 * - `asleep`: it is held back until `wakesAt`.
 * - `parked`: the breaker rejects all of its attempts. It is in the `Parking`.
 * - `asking`: it waits for a store's reply, and slots are kept for it meanwhile.
 *
 * After each change to an account, the dispatcher works out its state afresh. A pause
 * or the breaker may hold the account back, and otherwise it is empty, capped or ready.
 * Its permits are taken only when it is ready and is offered a slot. If it gets them,
 * it starts an attempt, and its state is worked out again. If not, it sleeps until
 * they are due, or waits for a store's reply.
 */
export class Standing implements HeapEntry {
  readonly account: AccountView;
  state: "empty" | "ready" | "capped" | "asleep" | "parked" | "asking" =
    "empty";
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
  /** Where it is parked, if it is. The lot sets this. */
  lot: LotView | undefined;
  /** While it is asking, how many slots are kept for it. */
  keptSlots = 0;
  /** How many attempts wait in the account. */
  queued = 0;

  constructor(account: AccountView) {
    this.account = account;
  }

  /** Whether its attempts would take free slots, as far as anyone knows. */
  get claimsSlots(): boolean {
    return this.state === "asking"
      ? this.keptSlots > 0
      : this.state === "ready" || this.state === "empty";
  }
}

/** The order in which accounts get slots. */
export function byPriority(a: Standing, b: Standing): number {
  return b.priority - a.priority || a.ticket - b.ticket;
}
