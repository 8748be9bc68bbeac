import { MAX_EARLY, unreplaced } from "../../core/_real_timers.ts";
import { advancingWait } from "../../core/_rounding.ts";
import { startTimer, type Timer } from "../../core/_timer.ts";
import { type CallerRequest, inRequest } from "../../core/_workerd_request.ts";
import type { ScheduledExecutor } from "../../core/executor.ts";

/** The coarsest steps that a clock is expected to take, in milliseconds. */
const MAX_RESOLUTION = 100;

/** The queue that a {@linkcode QueueClock} serves. */
export interface ClockListener {
  /** The timer has fired, at `now`, and `lateness` ms after it was due. */
  onTimer(now: number, lateness: number): void;
  /** The clock has gone back, so the times and the timer from before are void. */
  onClockReset(): void;
  /** The scheduler has refused to set the timer. */
  onTimerRefused(error: unknown): void;
}

/** The queue's timer. On workerd it is started a little later, in its waiter's request. */
interface PendingTimer {
  timer: Timer | undefined;
  readonly request: CallerRequest | undefined;
  /** The global function that it was set with, which a test may replace. */
  readonly setTimeout: unknown;
}

/**
 * The clock and the single timer of a queue.
 *
 * A timer that fires early by the clock proves that more time has passed than
 * the clock shows. Either the timers are fakes that do not move the clock, or
 * the clock moves in coarse steps, as some browsers make it.
 */
export class QueueClock {
  /** How far a reading may lag behind the truth. It is 0 unless the clock is coarse. */
  resolution = 0;
  readonly #scheduler: ScheduledExecutor;
  readonly #listener: ClockListener;
  #pending: PendingTimer | undefined;
  #lastReading = -Infinity;
  /** The smallest step that the clock has been seen to take. */
  #finestStep = Infinity;
  /** How far fake timers have run ahead of the clock. */
  #lead = 0;
  /** On a coarse clock, when the last timer was due. The true time is no earlier. */
  #floor = -Infinity;

  constructor(scheduler: ScheduledExecutor, listener: ClockListener) {
    this.#scheduler = scheduler;
    this.#listener = listener;
  }

  /** Whether the timer was set on global timers that have since been replaced. */
  get isTimerLost(): boolean {
    return !!this.#pending &&
      this.#pending.setTimeout !== unreplaced(setTimeout);
  }

  now(): number {
    const reading = this.#scheduler.now();
    const step = reading - this.#lastReading;
    this.#lastReading = reading;
    if (step > 0 && step < this.#finestStep) this.#finestStep = step;
    else if (step < 0) {
      this.#lead = this.resolution = 0;
      this.#floor = -Infinity;
      this.#listener.onClockReset();
    }
    // The listener may have read the clock again, so `reading` may be stale.
    return Math.max(this.#lastReading + this.#lead, this.#floor);
  }

  /** Sets the timer for `wait` ms after `now`, in the request of its waiter. */
  setTimer(
    now: number,
    wait: number,
    owner: object,
    request: CallerRequest | undefined,
  ): void {
    this.cancelTimer();
    const ms = advancingWait(now, wait);
    const pending: PendingTimer = this.#pending = {
      timer: undefined,
      request,
      setTimeout: unreplaced(setTimeout),
    };
    const serve = () =>
      this.#pending === pending && this.#onFire(now, now + ms);
    inRequest(request, () => {
      if (this.#pending !== pending) return;
      try {
        pending.timer = startTimer(this.#scheduler, serve, ms, owner);
      } catch (error) {
        this.#listener.onTimerRefused(error);
      }
    });
  }

  cancelTimer(): void {
    const pending = this.#pending;
    this.#pending = undefined;
    if (pending?.timer) {
      inRequest(pending.request, () => pending.timer!.cancel());
    }
  }

  /** Corrects the clock if the timer has fired early by it, and tells the listener. */
  #onFire(start: number, due: number): void {
    this.#pending = undefined;
    const reading = this.now();
    const early = due - reading;
    const step = this.#finestStep;
    // If the clock has been seen to take fine steps, a timer that is far too early must be
    // a fake, and `#lead` adds the missing time to every later reading. Otherwise the clock
    // may be coarse, and `#floor` only keeps the time from being earlier than `due`.
    const seemsCoarse = early > MAX_EARLY ||
      reading === start || // It has not moved during the whole wait.
      this.resolution > 0; // An earlier timer has shown it to be coarse.
    if (step <= MAX_EARLY) {
      this.resolution = 0;
      if (early > MAX_EARLY) this.#lead += early;
    } else if (seemsCoarse) {
      this.#floor = due;
      if (step !== Infinity) this.resolution = Math.min(step, MAX_RESOLUTION);
    }
    const now = this.now();
    this.#listener.onTimer(now, now - due);
  }
}
