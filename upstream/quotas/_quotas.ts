// The interface between a key's queue and whatever keeps its quotas. It is shared with
// `redis/`, and no entry exports it.

import type { ScheduledExecutor } from "../../core/executor.ts";
import type { Rate } from "../../task/rates/mod.ts";

/** A quota, checked. */
export interface NamedRate extends Rate {
  readonly name: string;
}

/** A quota whose period is at least this many times the shortest is a cap, such as a daily one. */
export const CAP_FACTOR = 10;

/** What an attempt takes of each quota, in the order of the quotas. */
export type Costs = readonly number[];

/** The permits that one attempt has taken. */
export interface Charge {
  readonly kind: "charge";
  /** Replaces them with `costs`. */
  replace(costs: Costs): void;
}

/** The charge of an attempt that has taken no permits. */
export const NO_CHARGE: Charge = { kind: "charge", replace() {} };

/** Why the first attempt in a queue cannot start yet. */
export type Hold =
  /** It is worth trying again after `ms`. */
  | { readonly kind: "wait"; readonly ms: number }
  /**
   * The store will wake the host. Meanwhile, this many slots are kept for the turns that it may
   * grant. It is 0 if no turn is expected from the reply, so that other keys may use the slots.
   */
  | { readonly kind: "asked"; readonly slotsToKeep: number };

/** The queue that a {@linkcode Quotas} serves. */
export interface QuotaHost {
  readonly scheduler: ScheduledExecutor;
  /** The clock's resolution, which is how far `now` may lag behind the true time. */
  readonly resolution: number;
  /** Whether an attempt is waiting for a turn. */
  readonly isAwaited: boolean;
  /**
   * For how many of the waiting attempts it is worth asking a store. That is at most this key's
   * share of the free slots, and at most one while the breaker is open.
   */
  readonly demand: number;
  now(): number;
  /** The costs of those attempts, in order. */
  upcoming(): Iterable<Costs>;
  /** Has the queue call `take` or `onIdle` again. */
  wake(): void;
  /** The store says that the pause lasts until then, which may mean that it is over. */
  onSharedPause(until: number): void;
}

/** The quotas of one key, which are kept together. */
export interface Quotas {
  /** What the last `take` was held up by, such as `"a permit of tokens"`. */
  readonly waitingFor: string;
  /** The time from which new quotas would behave the same, if no more is taken. */
  readonly evictableAt: number;
  /** Whether an attempt must be in the queue for `take`, which may ask a store about it. */
  readonly needsQueue: boolean;
  /**
   * Whether the next attempt may yet start without waiting for a permit, since a store has not
   * replied or has granted it a turn for now. Such attempts do not count towards `maxQueued`.
   */
  readonly isUndecided?: boolean;
  /** Takes `costs` for the first attempt in the queue, if they all have room. */
  take(costs: Costs, now: number): Charge | Hold;
  /** The wait that `take` gave is over, by a timer that was `lateness` ms late. */
  resume(now: number, lateness: number): void;
  /**
   * No attempt can use a permit for now, although some may be queued. A store then gives back the
   * turns that it need not keep. Local quotas drop their refund credit, if the queue is empty.
   */
  onIdle(): void;
  /** The server has asked for a pause, so no permits may pile up before `until`. */
  pause(until: number): void;
  /** Whether the store should be asked about a pause before a call is refused for it. */
  doubtsPause?(now: number): boolean;
  /** Asks the store now and then whether a pause still holds. It returns when to call it again. */
  watchPause?(now: number): Hold;
}

/** Key of the method through which a `QuotaStore` gives an upstream its quotas. */
export const OPEN_QUOTAS: unique symbol = Symbol("openQuotas");

/** A `QuotaStore`, from the inside. */
export interface Store {
  [OPEN_QUOTAS](
    upstream: string,
    key: string | undefined,
    rates: readonly NamedRate[],
    host: QuotaHost,
  ): Quotas;
}
