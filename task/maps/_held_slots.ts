import { timeoutError } from "../../core/_make_error.ts";
import { startTimer, type Timer } from "../../core/_timer.ts";
import { type Job, type JobView, listJobs } from "../engine/mod.ts";

/** The map whose slots a {@linkcode HeldSlots} counts. */
export interface SlotOwner<I> {
  readonly job: Job;
  /** The work that `item` left behind has all ended, and so has the item. */
  onSlotFree(item: I): void;
  fail(error: unknown): void;
}

/**
 * The slots of a map that stay taken because an item has left work behind. If such
 * work blocks the map for a whole grace, it fails the map.
 */
export class HeldSlots<I> {
  readonly #map: SlotOwner<I>;
  /** The work that still runs, by the item that left it behind. */
  readonly #work = new Map<I, Set<JobView>>();
  /** The items that have ended, and whose work has not. */
  readonly #holders = new Set<I>();
  #timer: Timer | undefined;

  constructor(map: SlotOwner<I>) {
    this.#map = map;
  }

  get size(): number {
    return this.#holders.size;
  }

  /**
   * Counts `job`, which `item` is leaving behind, as work of that item until both
   * its task and its clean-ups have ended. Either of the two can end first.
   */
  follow(item: I, job: JobView): void {
    const jobs = this.#work.get(item) ?? new Set();
    if (jobs.has(job)) return;
    this.#work.set(item, jobs.add(job));
    const isRunning = job.state === "running";
    let endsToCome = isRunning ? 2 : 1;
    const holder = {
      pool: this, // No call queues for this pool, so every child shares the lease.
      onSlotFree: () => {
        if (--endsToCome === 0) this.#onWorkEnd(item, job);
      },
    };
    job.keepSlotUntilEnd(holder);
    if (isRunning) job.keepSlot(holder);
  }

  #onWorkEnd(item: I, job: JobView): void {
    const jobs = this.#work.get(item)!;
    jobs.delete(job);
    if (jobs.size > 0) return;
    this.#work.delete(item);
    if (!this.#holders.delete(item)) return;
    this.setBlocked(false);
    this.#map.onSlotFree(item);
  }

  /** Keeps the slot of `item`, which has ended, if its work runs on. Returns whether it does. */
  keep(item: I): boolean {
    if (!this.#work.has(item)) return false;
    this.#holders.add(item);
    return true;
  }

  /** Notes whether the map can go on only once some of this work has ended. */
  setBlocked(isBlocked: boolean): void {
    const { job } = this.#map;
    if (isBlocked) {
      const { clock, grace } = job.timing;
      try {
        this.#timer ??= startTimer(clock, () => this.#failMap(), grace, job);
      } catch (error) {
        job.abort(error);
      }
    } else {
      this.#timer?.cancel();
      this.#timer = undefined;
    }
  }

  #failMap(): void {
    const { job } = this.#map;
    const jobs = [...this.#work.values()].flatMap((jobs) => [...jobs]);
    this.#map.fail(timeoutError(
      job.timing.grace,
      `a slot of ${job}, held by work that was left behind: ${
        listJobs(jobs)
      }; if it takes no signal, pass abandon: true to the call that times it out`,
    ));
  }
}
