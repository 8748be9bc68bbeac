import {
  type Charge,
  type Costs,
  type Hold,
  LocalQuotas,
  type NamedRate,
  NO_CHARGE,
  type QuotaHost,
} from "../quotas/mod.ts";

/** A quota's share. One that is not a whole number of permits gets a longer period. */
function shareOf(
  { name, permits, per, burst }: NamedRate,
  share: number,
): NamedRate {
  const whole = Math.max(1, Math.floor(permits * share));
  return {
    name,
    permits: whole,
    per: per * Math.max(1, whole / (permits * share)),
    burst: Math.max(1, Math.floor(burst * share)),
  };
}

/**
 * How one process goes on while Redis does not answer. It lasts from one outage
 * to the next, so that a Redis which comes and goes grants nothing extra.
 */
export class Fallback {
  readonly #share: number;
  readonly #rates: readonly NamedRate[];
  /** This process's share of the quotas, unless that is 0. */
  readonly #quotas: LocalQuotas | undefined;
  /** When the last shared turn that this process used is paid for, at its share. */
  #paidUntil = -Infinity;

  constructor(rates: readonly NamedRate[], share: number, host: QuotaHost) {
    this.#share = share;
    this.#rates = share > 0 ? rates.map((rate) => shareOf(rate, share)) : [];
    this.#quotas = share > 0 ? new LocalQuotas(this.#rates, host) : undefined;
  }

  get waitingFor(): string {
    return this.#quotas?.waitingFor ?? "Redis to come back";
  }

  /** What an outage means for the calls, in words. */
  get consequence(): string {
    return this.#quotas
      ? `this process goes on with ${
        Number(this.#share.toPrecision(3))
      } of each quota`
      : "calls wait";
  }

  onSharedUse(costs: Costs, now: number): void {
    this.#rates.forEach(({ per, permits }, i) => {
      this.#paidUntil = Math.max(
        this.#paidUntil,
        now + costs[i]! * per / permits,
      );
    });
  }

  /** The time from which a new one would behave the same. */
  get freshAt(): number {
    return Math.max(this.#paidUntil, this.#quotas?.freshAt ?? -Infinity);
  }

  /** An outage starts. The shared quotas were in use until now, so no burst is saved up. */
  start(now: number): void {
    this.#quotas?.emptyUntil(Math.max(now, this.#paidUntil));
  }

  /** `pauseEnd` is when the last pause ended, during which no burst was saved up either. */
  take(costs: Costs, now: number, pauseEnd: number): Charge | Hold {
    this.#quotas?.pause(pauseEnd);
    if (this.#quotas) return this.#quotas.take(costs, now);
    const isFree = costs.every((cost) => cost === 0);
    return isFree ? NO_CHARGE : { kind: "wait", ms: Infinity };
  }

  resume(now: number, lateness: number): void {
    this.#quotas?.resume(now, lateness);
  }

  rest(): void {
    this.#quotas?.rest();
  }
}
