import { Heap } from "../../core/_heap.ts";
import {
  byPriority,
  type DispatchEntry,
  type ParkedHeapView,
} from "./_dispatch_entry.ts";

/**
 * A heap of parked accounts, in the order in which they get slots. An account is parked
 * when the breaker holds back all of its attempts.
 */
export class ParkedHeap extends Heap<DispatchEntry> implements ParkedHeapView {
  /** How many attempts wait in them. */
  queued = 0;

  constructor() {
    super(byPriority);
  }

  override add(entry: DispatchEntry): void {
    super.add(entry);
    entry.parkedIn = this;
    this.queued += entry.queued;
  }

  override remove(entry: DispatchEntry): void {
    super.remove(entry);
    entry.parkedIn = undefined;
    this.queued -= entry.queued;
  }
}

/**
 * The accounts in which the breaker has held back every attempt. They wake and go back to
 * sleep together, so a probe or a recovery costs the same however many keys there are.
 */
export class ParkedAccounts {
  /** These sleep until `wakesAt`. */
  asleep: ParkedHeap = new ParkedHeap();
  /** These may be able to start an attempt. Each is looked at only when it is next for a slot. */
  awake: ParkedHeap = new ParkedHeap();
  wakesAt = Infinity;

  /** Puts `entry` to sleep, until `time` at the latest. */
  park(entry: DispatchEntry, time: number): void {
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

  /** Moves the smaller heap into the larger, and gives the full one and the empty one. */
  #merge(): [ParkedHeap, ParkedHeap] {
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
