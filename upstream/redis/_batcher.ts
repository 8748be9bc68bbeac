import type { Costs, NamedRate, QuotaHost } from "../quotas/mod.ts";
import type { Request } from "./_protocol.ts";

// The constants of this file are tuning. The script keeps the quota whatever their values.

/** The most turns that one request asks for. */
const MAX_BATCH = 256;

/**
 * A request also says how many more turns the process will want, so that other
 * processes leave room for them. Those turns may cover at most this many ms.
 */
const MAX_CLAIM = 100;

/** The slack doubles with each miss, at most this many times. */
const MAX_DOUBLINGS = 7;
/** The ms that a lead allows for the process's own work between a reply and its next request. */
const LEAD_MARGIN = 3;
/** A process that wants no turn for this many leads has been idle, and starts slowly again. */
const IDLE_LEADS = 4;

/**
 * How many turns one process asks for at once, and how late it may use them. It goes
 * by the round trip and by the uses that it is told of, and reads no clock.
 */
export class Batcher {
  readonly #rates: readonly NamedRate[];
  readonly #network: { readonly roundTrip: number };
  readonly #baseSlack: number;
  /** How many replies in a row have had turns that ran out before they were used. */
  #misses = 0;
  /** How many turns it has used with no idleness between them. */
  #usedInARow = 0;
  /** When it used its last turn, until it wants another. */
  #idleSince: number | undefined;

  constructor(
    rates: readonly NamedRate[],
    network: { readonly roundTrip: number },
  ) {
    this.#rates = rates;
    this.#network = network;
    // The slack covers a late timer. It is a fortieth of the period, kept between 10 and 50 ms.
    // The script adds it to each period, which lowers the rate by that share.
    const shortest = Math.min(...rates.map(({ per }) => per));
    this.#baseSlack = Math.min(Math.max(shortest / 40, 10), 50);
  }

  /** How late a turn may be used. It grows for a process that keeps missing its turns. */
  get slack(): number {
    return this.#baseSlack * 2 ** Math.min(this.#misses, MAX_DOUBLINGS) +
      this.#network.roundTrip;
  }

  /**
   * How many ms it needs to ask again and get a reply, which is a little over two round
   * trips. One request fetches turns for that long, so that they last until the next reply.
   */
  get lead(): number {
    return 2 * this.#network.roundTrip + LEAD_MARGIN;
  }

  /** A turn has run out of slack before it could be used. */
  onMiss(): void {
    this.#misses++;
    this.#usedInARow = 0;
  }

  onTurnUsed(now: number): void {
    this.#misses = 0;
    this.#usedInARow++;
    this.#idleSince = now;
  }

  /** An attempt wants a turn. */
  onDemand(now: number): void {
    if (now - (this.#idleSince ?? now) > IDLE_LEADS * this.lead) {
      this.#usedInARow = 0;
    }
    this.#idleSince = undefined;
  }

  /** Whether a turn of these costs is so short that it is not worth giving back. */
  isShort(costs: Costs): boolean {
    const span = this.#spanOf(costs);
    return span > 0 && span < this.lead;
  }

  /**
   * What to ask for: the waiting attempts, up to the one that fills the lead and the burst.
   *
   * A process with few but quick callers adds spare turns for their next calls. It would
   * otherwise get fewer permits from each request than one with many callers. The number
   * of spares is a slow start: a process expects to use as many more turns as it has just
   * used in a row. So one call reserves none, and steady use doubles the batch with each
   * request until it fills the lead. Expected turns that do not fit into the batch go into
   * `more`, where they keep the process's share of the queue and reserve nothing.
   */
  nextBatch(host: QuotaHost): Pick<Request, "asks" | "more"> {
    const asks: Costs[] = [];
    // What each quota could grant within the lead. The ask that uses that up is the last.
    const allowance = this.#rates.map(({ permits, per, burst }) =>
      burst - 1 + this.lead * permits / per
    );
    let isFull = false;
    function add(costs: Costs): void {
      asks.push(costs);
      costs.forEach((cost, i) => allowance[i]! -= cost);
      isFull = asks.length >= MAX_BATCH || allowance.some((left) => left <= 0);
    }

    for (const costs of host.upcoming()) {
      add(costs);
      if (isFull) break;
    }
    // Spare turns are taken to cost as much as the last attempt.
    const last = asks.at(-1)!;
    const span = this.#spanOf(last);
    const expected = this.isShort(last) ? this.#usedInARow : 0;
    const wanted = Math.min(expected, this.lead / span);
    while (!isFull && asks.length < wanted) add(last);

    const more = Math.max(host.demand, expected) - asks.length;
    const maxMore = Math.ceil(MAX_CLAIM / span);
    return { asks, more: Math.max(0, Math.min(more, maxMore)) };
  }

  /** How much of the busiest quota's time a turn takes. */
  #spanOf(costs: Costs): number {
    return Math.max(
      0,
      ...this.#rates.map(({ per, permits }, i) => costs[i]! * per / permits),
    );
  }
}
