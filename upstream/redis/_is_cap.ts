import { CAP_FACTOR, type NamedRate } from "../quotas/mod.ts";

/** A quota with a period of at least this many ms is a cap here, even with no shorter one beside it. */
const LONG_PERIOD = 120_000;

/** Whether `rate`, which is one of an upstream's `rates`, takes long to fill again. */
export function isCap(rate: NamedRate, rates: readonly NamedRate[]): boolean {
  return rate.per >= LONG_PERIOD ||
    rates.some(({ per }) => rate.per >= CAP_FACTOR * per);
}
