import { type Grant, Pace } from "../../task/rates/mod.ts";
import {
  CAP_FACTOR,
  type Charge,
  type Costs,
  type Hold,
  type NamedRate,
  NO_CHARGE,
  type QuotaHost,
  type Quotas,
} from "./_quotas.ts";

/** Quotas that this process keeps alone. Each is a `Pace`: GCRA with a sliding-window log. */
export class LocalQuotas implements Quotas {
  readonly needsQueue = false;
  readonly #rates: readonly NamedRate[];
  #paces: readonly Pace[];
  readonly #host: QuotaHost;
  /** The index of the quota that set the last wait. */
  #slowest = 0;

  constructor(rates: readonly NamedRate[], host: QuotaHost) {
    this.#rates = rates;
    this.#paces = rates.map((rate) => new Pace(rate));
    this.#host = host;
  }

  get waitingFor(): string {
    return `a permit of ${this.#rates[this.#slowest]?.name}`;
  }

  get evictableAt(): number {
    return Math.max(
      ...this.#paces.map((pace) => pace.evictableAt(this.#host.resolution)),
    );
  }

  take(costs: Costs, now: number): Charge | Hold {
    if (costs.length === 0) return NO_CHARGE;
    // Nothing is taken until all have room, or one quota's wait would bunch up
    // the attempts that another had spread out.
    let longest = 0;
    this.#paces.forEach((pace, i) => {
      const wait = costs[i]
        ? pace.waitFor(costs[i], now, this.#host.resolution)
        : 0;
      if (wait > longest) {
        longest = wait;
        this.#slowest = i;
      }
    });
    return longest > 0
      ? { kind: "wait", ms: longest }
      : new LocalCharge(this.#paces, this.#host, costs, now);
  }

  resume(now: number, lateness: number): void {
    this.#paces.forEach((pace, i) => {
      if (i === this.#slowest) pace.resume(now, lateness);
      else pace.catchUp(now, lateness);
    });
  }

  onIdle(): void {
    if (this.#host.isAwaited) return;
    for (const pace of this.#paces) pace.dropCredit();
  }

  /**
   * Grants nothing before `until`, and drops the saved burst, so that calls resume at
   * an even rate. A cap (see `CAP_FACTOR`) does not set that rate, so it keeps its
   * burst.
   */
  pause(until: number): void {
    const shortest = Math.min(...this.#rates.map(({ per }) => per));
    this.#paces.forEach((pace, i) => {
      if (this.#rates[i]!.per < CAP_FACTOR * shortest) pace.holdUntil(until);
    });
  }

  // These two are for the fallback of `../redis/`.

  /** Leaves no quota any burst before `time`. */
  emptyUntil(time: number): void {
    for (const pace of this.#paces) pace.holdUntil(time);
  }

  /** Forgets all that one quota has granted, and has it save up a burst from `time`. */
  restart(index: number, time: number): void {
    const fresh = new Pace(this.#rates[index]!);
    fresh.holdUntil(time);
    // Earlier charges keep the old list, so that they give nothing back to the new pace.
    this.#paces = this.#paces.map((pace, i) => i === index ? fresh : pace);
  }
}

class LocalCharge implements Charge {
  readonly kind = "charge";
  readonly #paces: readonly Pace[];
  readonly #host: QuotaHost;
  /** For each quota, the entries of its log that hold permits of this charge. */
  readonly #parts: { grant: Grant; count: number }[][];

  constructor(
    paces: readonly Pace[],
    host: QuotaHost,
    costs: Costs,
    now: number,
  ) {
    this.#paces = paces;
    this.#host = host;
    this.#parts = costs.map((count, i) =>
      count > 0 ? [{ grant: paces[i]!.grant(count, now), count }] : []
    );
  }

  replace(costs: Costs): void {
    const now = this.#host.now();
    this.#paces.forEach((pace, i) => {
      const parts = this.#parts[i]!;
      let excess = parts.reduce((sum, { count }) => sum + count, 0) - costs[i]!;
      if (excess < 0) {
        parts.push({ grant: pace.grant(-excess, now), count: -excess });
      }
      while (excess > 0) {
        const part = parts.at(-1)!;
        const count = Math.min(excess, part.count);
        pace.refund(part.grant, count, now, this.#host.isAwaited);
        excess -= count;
        if ((part.count -= count) === 0) parts.pop();
      }
    });
    this.#host.wake();
  }
}
