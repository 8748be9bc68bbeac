// The seam between an upstream's queue and whatever keeps its quotas. It is
// shared with `redis/`, and no entry exports it.

import type { ScheduledExecutor } from "../core/executor.ts";
import type { Rate } from "../task/engine/mod.ts";

/** A quota, checked. */
export interface NamedRate extends Rate {
  readonly name: string;
}

/** What an attempt takes of each quota, in the order of the quotas. */
export type Costs = readonly number[];

/** The permits that one attempt has taken. */
export interface Charge {
  /** Replaces them with `costs`. */
  replace(costs: Costs): void;
}

/** The charge of an attempt that has taken no permits. */
export const NO_CHARGE: Charge = { replace() {} };

/** The queue that a {@linkcode Quotas} serves. */
export interface QuotaHost {
  readonly scheduler: ScheduledExecutor;
  /** How far `now` may lag behind the truth. */
  readonly grain: number;
  /** Whether an attempt is waiting for a turn. */
  readonly isAwaited: boolean;
  now(): number;
  /** The costs of the waiting attempts for which a slot is free, in order. */
  upcoming(): Iterable<Costs>;
  /** Has the queue call `take` again. */
  wake(): void;
  /** Another process has paused the upstream. */
  onSharedPause(until: number): void;
}

/** An upstream's quotas, which are kept together. */
export interface Quotas {
  /** What the last `take` was held up by, such as `"a permit of tokens"`. */
  readonly waitingFor: string;
  /** Whether it has yet to hear if the next attempt must wait at all. */
  readonly isUndecided?: boolean;
  /**
   * Takes `costs` for the first attempt in the queue, or else gives how long to
   * wait before asking again. `Infinity` means until the host is woken.
   */
  take(costs: Costs, now: number): Charge | number;
  /** That wait is over, by a timer that was `lateness` ms late. */
  resume(now: number, lateness: number): void;
  /** The upstream is paused, so no permits may pile up before `until`. */
  pause(until: number): void;
  /** No attempt can use a permit for now. */
  rest?(): void;
}

/** Key of the method through which a `QuotaStore` gives an upstream its quotas. */
export const OPEN_QUOTAS: unique symbol = Symbol("openQuotas");

/** A `QuotaStore`, from the inside. */
export interface Store {
  [OPEN_QUOTAS](
    upstream: string,
    rates: readonly NamedRate[],
    host: QuotaHost,
  ): Quotas;
}
