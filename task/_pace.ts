import { LinkedList } from "./_linked_list.ts";

/** A rate, checked. `per` is in milliseconds. */
export interface Rate {
  readonly permits: number;
  readonly per: number;
  readonly burst: number;
}

/** Permits that were granted at `time`, or a little before it. */
interface Grant {
  time: number;
  count: number;
  readonly since: number;
}

/** Past this many in a period, close grants are logged as one, at the last's time. */
const MAX_GRANTS = 4096;

/** A timer up to this many ms late is made up for. Any later is a stall. */
const MAX_CATCH_UP = 25;

/**
 * When permits may be granted. It is arithmetic alone, on the times it is given.
 *
 * Two rules apply together. A schedule spreads the grants evenly, and a log of
 * the last period caps them, whatever bursts and late timers the schedule allows.
 */
export class Pace {
  readonly #rate: Rate;
  /** The time that one permit takes. */
  readonly #interval: number;
  /** When the schedule allows the next grant. */
  #next = -Infinity;
  /** Until then, the schedule may stay behind, to make up for a late timer. */
  #catchUpEnd = -Infinity;
  readonly #log = new LinkedList<Grant>();
  #logged = 0;

  constructor(rate: Rate) {
    this.#rate = rate;
    this.#interval = rate.per / rate.permits;
  }

  /** Grants `count` at `now`, or else gives how long it must wait, above zero. */
  take(count: number, now: number): number {
    const { permits, per } = this.#rate;
    for (let old; (old = this.#log.first) && now - old.value.time >= per;) {
      this.#logged -= old.value.count;
      old.remove();
    }
    let wait = this.#next - now;
    let excess = this.#logged + count - permits;
    for (let link = this.#log.first!; excess > 0; link = link.next!) {
      excess -= link.value.count;
      wait = Math.max(wait, per - (now - link.value.time));
    }
    if (wait <= 0) this.#grant(count, now);
    return wait;
  }

  /** A waiter's turn has come, by a timer that may have been `late`. */
  resume(now: number, late: boolean): void {
    const behind = now - this.#next;
    // A timer cannot ring 100,000 times a second, so each must do a share.
    if (late && behind <= MAX_CATCH_UP) this.#catchUpEnd = now + behind;
    else if (behind > 0) this.#next = now;
  }

  #grant(count: number, now: number): void {
    if (now >= this.#catchUpEnd) {
      const saved = (this.#rate.burst - 1) * this.#interval;
      this.#next = Math.max(this.#next, now - saved);
    }
    this.#next += count * this.#interval;
    this.#logged += count;
    const last = this.#log.last?.value;
    const grain = this.#log.size < MAX_GRANTS ? 0 : this.#rate.per / MAX_GRANTS;
    if (last && now - last.since <= grain) {
      last.time = now;
      last.count += count;
    } else this.#log.push({ time: now, count, since: now });
  }
}
