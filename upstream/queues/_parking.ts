import { Heap, type HeapEntry } from "../../core/_heap.ts";

/** An account, as a {@linkcode Parking} sees it. */
export interface Parked extends HeapEntry {
  readonly queued: number;
  /** Where it is parked, if it is. The parking sets this. */
  lot: Lot | undefined;
}

/** Some parked accounts, in the order in which they get slots. */
export class Lot<P extends Parked = Parked> extends Heap<P> {
  /** How many attempts wait in them. */
  queued = 0;

  override add(entry: P): void {
    super.add(entry);
    entry.lot = this;
    this.queued += entry.queued;
  }

  override remove(entry: P): void {
    super.remove(entry);
    entry.lot = undefined;
    this.queued -= entry.queued;
  }
}

/**
 * The accounts in which the breaker has shut out every attempt. They wake and go back to
 * sleep together, so a probe or a recovery costs the same however many keys there are.
 */
export class Parking<P extends Parked> {
  /** These sleep until `wakesAt`. */
  asleep: Lot<P> = new Lot();
  /** These may be able to start an attempt. Each is looked at only when a slot is its due. */
  awake: Lot<P> = new Lot();
  wakesAt = Infinity;

  /** Puts `entry` to sleep, until `time` at the latest. */
  park(entry: P, time: number): void {
    this.#wakeBy(time);
    this.asleep.add(entry);
  }

  wakeAll(): void {
    [this.awake, this.asleep] = this.#merge();
  }

  /** Puts all to sleep, until `time` at the latest. */
  sleepAll(time: number): void {
    this.#wakeBy(time);
    [this.asleep, this.awake] = this.#merge();
  }

  #wakeBy(time: number): void {
    this.wakesAt = this.asleep.size > 0 ? Math.min(this.wakesAt, time) : time;
  }

  /** Moves the smaller lot into the larger, and gives the full one and the empty one. */
  #merge(): [Lot<P>, Lot<P>] {
    const { asleep, awake } = this;
    const [large, small] = asleep.size > awake.size
      ? [asleep, awake]
      : [awake, asleep];
    for (let entry; (entry = small.first);) {
      small.remove(entry);
      large.add(entry);
    }
    return [large, small];
  }
}
