import { MAX_EARLY, unreplaced } from "../../core/_real_timers.ts";
import { type CallerRequest, inRequest } from "../../core/_workerd_request.ts";
import { startTimer, type Timer } from "../../core/_timer.ts";
import type { ScheduledExecutor } from "../../core/executor.ts";

/** The coarsest steps that a clock is expected to take, in milliseconds. */
const MAX_GRAIN = 100;

/** The queue that a {@linkcode QueueClock} serves. */
export interface ClockListener {
  /** The alarm has rung, at `now`, and `lateness` ms after it was due. */
  onAlarm(now: number, lateness: number): void;
  /** The clock has gone back, so the times and the alarm from before are void. */
  onClockReset(): void;
  /** The scheduler has refused to set the alarm. */
  onAlarmRefused(error: unknown): void;
}

interface FutureTimer {
  timer: Timer | undefined;
  readonly request: CallerRequest | undefined;
  /** The global function that it was set with, which a test may replace. */
  readonly setTimeout: unknown;
}

/**
 * The time and the one alarm of a queue.
 *
 * A timer that rings early by the clock proves that more time has passed than
 * the clock shows. Either the timers are fakes that do not move the clock, or
 * the clock moves in coarse steps, as some browsers make it.
 */
export class QueueClock {
  /** How far a reading may lag behind the truth. It is 0 unless the clock is coarse. */
  grain = 0;
  readonly #scheduler: ScheduledExecutor;
  readonly #listener: ClockListener;
  #alarm: FutureTimer | undefined;
  #lastReading = -Infinity;
  #finestStep = Infinity;
  /** How far fake timers have run ahead of the clock. */
  #lead = 0;
  /** The latest time that a timer has proved, on a coarse clock. */
  #floor = -Infinity;

  constructor(scheduler: ScheduledExecutor, listener: ClockListener) {
    this.#scheduler = scheduler;
    this.#listener = listener;
  }

  /** Whether the alarm is set on timers that have since been replaced. */
  get isAlarmLost(): boolean {
    return !!this.#alarm && this.#alarm.setTimeout !== unreplaced(setTimeout);
  }

  now(): number {
    const reading = this.#scheduler.now();
    const step = reading - this.#lastReading;
    this.#lastReading = reading;
    if (step > 0 && step < this.#finestStep) this.#finestStep = step;
    else if (step < 0) {
      this.#lead = this.grain = 0;
      this.#floor = -Infinity;
      this.#listener.onClockReset();
    }
    return Math.max(this.#lastReading + this.#lead, this.#floor);
  }

  /** Sets the alarm for `wait` ms after `now`, in the request of its waiter. */
  setTimer(
    now: number,
    wait: number,
    owner: object,
    request: CallerRequest | undefined,
  ): void {
    this.cancelAlarm();
    // A wait that is lost in rounding would never move a virtual clock.
    const ms = Math.max(wait, Math.abs(now) * Number.EPSILON);
    const alarm: FutureTimer = this.#alarm = {
      timer: undefined,
      request,
      setTimeout: unreplaced(setTimeout),
    };
    const serve = () => this.#alarm === alarm && this.#ring(now, now + ms);
    inRequest(request, () => {
      if (this.#alarm !== alarm) return;
      try {
        alarm.timer = startTimer(this.#scheduler, serve, ms, owner);
      } catch (error) {
        this.#listener.onAlarmRefused(error);
      }
    });
  }

  cancelAlarm(): void {
    const alarm = this.#alarm;
    this.#alarm = undefined;
    if (alarm?.timer) inRequest(alarm.request, () => alarm.timer!.cancel());
  }

  #ring(start: number, due: number): void {
    this.#alarm = undefined;
    const reading = this.now();
    const early = due - reading;
    const step = this.#finestStep;
    if (step <= MAX_EARLY) {
      this.grain = 0;
      if (early > MAX_EARLY) this.#lead += early;
    } else if (early > MAX_EARLY || reading === start || this.grain > 0) {
      this.#floor = due;
      if (step !== Infinity) this.grain = Math.min(step, MAX_GRAIN);
    }
    const now = this.now();
    this.#listener.onAlarm(now, now - due);
  }
}
