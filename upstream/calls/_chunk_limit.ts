import { nowOf, startTimer, type Timer } from "../../core/_timer.ts";
import type { Job } from "../../task/engine/mod.ts";

/**
 * Bounds each wait for a chunk. A timer for each would cost more than the chunk, so
 * one timer serves many waits: when it fires, it is set again for the current one.
 */
export class ChunkLimit {
  readonly #job: Job;
  readonly #ms: number;
  #timer: Timer | undefined;
  #isWaiting = false;
  #waitingSince = 0;
  #waits = 0;

  /** Stops `job` if a wait takes `ms`. */
  constructor(job: Job, ms: number) {
    this.#job = job;
    this.#ms = ms;
  }

  /** A wait begins, unless one is going on. */
  begin(): void {
    if (this.#isWaiting || this.#ms === Infinity) return;
    this.#isWaiting = true;
    this.#waitingSince = nowOf(this.#job.timing.clock);
    this.#waits++;
    if (!this.#timer) this.#setTimer(this.#ms);
  }

  end(): void {
    this.#isWaiting = false;
  }

  /** There will be no more waits. */
  cancel(): void {
    this.#timer?.cancel();
  }

  #setTimer(ms: number): void {
    const job = this.#job;
    const wait = this.#waits;
    const timeOut = () => this.#onTimer(wait);
    try {
      this.#timer = startTimer(job.timing.clock, timeOut, ms, job);
    } catch (error) {
      job.abort(error);
    }
  }

  #onTimer(wait: number): void {
    this.#timer = undefined;
    if (!this.#isWaiting) return;
    if (wait === this.#waits) return this.#job.expire(this.#ms);
    const waited = nowOf(this.#job.timing.clock) - this.#waitingSince;
    this.#setTimer(Math.max(0, this.#ms - waited));
  }
}
