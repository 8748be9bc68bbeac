import type { Costs, NamedRate } from "../quotas.ts";

/** How many round trips are remembered. The shortest is the network's own. */
const SAMPLES = 4;

/** The most turns that one request reserves. */
const MAX_BATCH = 256;

/**
 * How far ahead one process must reserve, and how late it may be. It is
 * arithmetic alone, on the round trips that it is told of.
 */
export class Timing {
  readonly #rates: readonly NamedRate[];
  readonly #baseSlack: number;
  readonly #roundTrips: number[] = [];
  #roundTrip = 0;
  /** How many replies in a row have had turns that came too late to use. */
  #misses = 0;
  #hasMissed = false;
  /** How many turns it has used with no idleness between them. */
  #streak = 0;
  /** When it used its last turn, until it wants another. */
  #idleSince: number | undefined;

  constructor(rates: readonly NamedRate[]) {
    this.#rates = rates;
    // A fortieth of the period costs 2.5% of the rate, and covers a late timer.
    const shortest = Math.min(...rates.map(({ per }) => per));
    this.#baseSlack = Math.min(Math.max(shortest / 40, 10), 1000);
  }

  /** How late a turn may be used. It grows for a process that keeps missing its turns. */
  get slack(): number {
    return this.#baseSlack * 2 ** Math.min(this.#misses, 5) + this.#roundTrip;
  }

  /** How long before its last turn a process asks for more, so as to leave no gap. */
  get lead(): number {
    return 2 * this.#roundTrip + 3;
  }

  onRoundTrip(ms: number): void {
    if (this.#roundTrips.push(ms) > SAMPLES) this.#roundTrips.shift();
    this.#roundTrip = Math.min(...this.#roundTrips);
    this.#hasMissed = false;
  }

  onTurnMissed(): void {
    if (!this.#hasMissed) this.#misses++;
    this.#hasMissed = true;
    this.#streak = 0;
  }

  onTurnUsed(now: number): void {
    this.#misses = 0;
    this.#streak++;
    this.#idleSince = now;
  }

  /** An attempt wants a turn. */
  onDemand(now: number): void {
    if (now - (this.#idleSince ?? now) > 4 * this.lead) this.#streak = 0;
    this.#idleSince = undefined;
  }

  /** Whether a turn of these costs is shorter than the lead, and so comes in batches. */
  isShort(costs: Costs): boolean {
    const span = this.#spanOf(costs);
    return span > 0 && span < this.lead;
  }

  /**
   * Whether to reserve the next turn before one of these costs has been used. That
   * saves a round trip, but in a burst it would overtake a process with one caller.
   */
  mayReserveAfter(costs: Costs): boolean {
    return this.isShort(costs) || this.#rates.every(({ burst }) => burst === 1);
  }

  /**
   * The costs to ask for next, after the first `skip` of `upcoming`. That is one
   * turn, so that processes alternate, unless a turn is shorter than the lead.
   *
   * A process with few but quick callers then fills its batch with spares. It
   * would otherwise get fewer permits from each round than one with many callers.
   */
  nextBatch(upcoming: Iterable<Costs>, skip: number): Costs[] {
    const batch: Costs[] = [];
    let [span, last] = [0, undefined as Costs | undefined];
    const add = (costs: Costs) => {
      span += this.#spanOf(costs);
      return batch.push(costs) < MAX_BATCH && span < this.lead;
    };
    for (last of upcoming) if (skip-- <= 0 && !add(last)) return batch;
    if (!last || !this.isShort(last)) return batch;
    while (batch.length < this.#streak && add(last));
    return batch;
  }

  /** How much of the busiest quota's time a turn takes. */
  #spanOf(costs: Costs): number {
    return Math.max(
      0,
      ...this.#rates.map(({ per, permits }, i) => costs[i]! * per / permits),
    );
  }
}
