import { type Frame, frame, isHeld } from "../core/_frame.ts";
import { MAX_EARLY } from "../core/_real_timers.ts";
import { abortReason } from "../core/_signal.ts";
import { startTimer, type Timer } from "../core/_timer.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import {
  fail,
  isDone,
  type OwnFuture,
  succeed,
  whenDone,
} from "../future/engine/mod.ts";
import { LinkedList } from "./_linked_list.ts";
import { Pace, type Rate } from "./_pace.ts";

/** A request that waits. */
export interface Waiter {
  readonly future: OwnFuture;
  readonly count: number;
  readonly signal: AbortSignal | null | undefined;
}

/** A rate limiter's grants and waiters on one clock, served by one timer. */
export class PermitQueue {
  readonly clock: ScheduledExecutor;
  readonly #rate: Rate;
  readonly #waiters = new LinkedList<Waiter>();
  #pace: Pace;
  #timer: Timer | undefined;
  #serving: Frame | undefined;
  #lastReading = -Infinity;
  /** How far fake timers have run ahead of a clock that they do not move. */
  #lead = 0;

  constructor(rate: Rate, clock: ScheduledExecutor) {
    this.clock = clock;
    this.#rate = rate;
    this.#pace = new Pace(rate);
  }

  /** Grants `count` if that needs no wait and overtakes nobody. */
  tryTake(count: number): boolean {
    const now = this.#now();
    return this.#waiters.size === 0 && this.#pace.take(count, now) <= 0;
  }

  /** Queues `waiter`, until it is served or its future is done. */
  add(waiter: Waiter): void {
    const link = this.#waiters.push(waiter);
    whenDone(waiter.future, () => {
      const wasFirst = this.#waiters.first === link;
      link.remove();
      if (wasFirst) this.#serve();
    });
    if (this.#waiters.size === 1) this.#serve();
  }

  #now(): number {
    const reading = this.clock.now();
    const wentBack = reading < this.#lastReading;
    this.#lastReading = reading;
    if (wentBack) {
      this.#pace = new Pace(this.#rate);
      this.#lead = 0;
      // The timer that was set on the old time may never ring.
      this.#serve();
    }
    return this.#lastReading + this.#lead;
  }

  #ring(due: number): void {
    // A timer that rings earlier than a real one can is a fake with no clock.
    const early = due - this.#now();
    if (early > MAX_EARLY) this.#lead += early;
    const now = this.#now();
    this.#pace.resume(now, now > due);
    this.#serve();
  }

  /** Grants all that it can now, and sets the timer for the rest. */
  #serve(): void {
    // A waiter's listeners may call back in; the outermost call does the rest.
    if (isHeld(this.#serving)) return;
    this.#serving = frame;
    this.#timer?.cancel();
    for (
      let link;
      (link = this.#waiters.first) && this.#serveFirst(link.value);
    ) {
      link.remove();
    }
    this.#serving = undefined;
  }

  /** Settles the first waiter, or else sets the timer and gives `false`. */
  #serveFirst({ future, count, signal }: Waiter): boolean {
    if (signal?.aborted) fail(future, abortReason(signal));
    if (isDone(future)) return true;
    try {
      const now = this.#now();
      const wait = this.#pace.take(count, now);
      if (wait <= 0) return succeed(future);
      // A wait that is lost in rounding would never move a virtual clock.
      const ms = Math.max(wait, Math.abs(now) * Number.EPSILON);
      const serve = () => this.#ring(now + ms);
      this.#timer = startTimer(this.clock, serve, ms, future);
      return false;
    } catch (error) {
      return fail(future, error);
    }
  }
}
