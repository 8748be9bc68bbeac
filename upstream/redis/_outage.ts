import { LocalQuotas } from "../local_quotas.ts";
import {
  type Charge,
  type Costs,
  type NamedRate,
  NO_CHARGE,
  type QuotaHost,
} from "../quotas.ts";

/** How long after a failed request Redis is tried again, in milliseconds. */
const PROBE_DELAY = 250;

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

/** How one process goes on while Redis does not answer. */
export class Outage {
  /** This process's share of the quotas, unless that is 0. */
  readonly quotas: LocalQuotas | undefined;
  #nextProbe = 0;

  constructor(rates: readonly NamedRate[], share: number, host: QuotaHost) {
    if (share === 0) return;
    this.quotas = new LocalQuotas(
      rates.map((rate) => shareOf(rate, share)),
      host,
    );
    // The shared quotas were in use until now, so no burst has been saved up.
    this.quotas.pause(host.now());
  }

  onFailure(now: number): void {
    this.#nextProbe = now + PROBE_DELAY;
  }

  /** How long it is from `now` until Redis should be tried again. */
  timeToProbe(now: number): number {
    return this.#nextProbe - now;
  }

  take(costs: Costs, now: number): Charge | number {
    if (this.quotas) return this.quotas.take(costs, now);
    return costs.some((cost) => cost > 0) ? Infinity : NO_CHARGE;
  }
}
