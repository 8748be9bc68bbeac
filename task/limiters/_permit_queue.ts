import { type Frame, frame, isHeld } from "../../core/_frame.ts";
import { LinkedList } from "../../core/_linked_list.ts";
import { abortReason } from "../../core/_signal.ts";
import type { ScheduledExecutor } from "../../core/executor.ts";
import type { OwnFuture } from "../../future/engine/mod.ts";
import {
  type ClockListener,
  Pace,
  QueueClock,
  type Rate,
} from "../rates/mod.ts";
import { FutureWaiter } from "./_future_waiter.ts";

/** A request for permits that waits. */
interface Entry {
  readonly waiter: FutureWaiter;
  readonly count: number;
  readonly signal: AbortSignal | null | undefined;
}

/** A rate limiter's grants and waiters on one clock, served by one timer. */
export class PermitQueue implements ClockListener {
  readonly scheduler: ScheduledExecutor;
  readonly #clock: QueueClock;
  readonly #rate: Rate;
  readonly #entries = new LinkedList<Entry>();
  #pace: Pace;
  #serving: Frame | undefined;

  constructor(rate: Rate, scheduler: ScheduledExecutor) {
    this.scheduler = scheduler;
    this.#clock = new QueueClock(scheduler, this);
    this.#rate = rate;
    this.#pace = new Pace(rate);
  }

  /** How many requests wait. */
  get size(): number {
    return this.#entries.size;
  }

  /** Grants `count` if that needs no wait and overtakes nobody. */
  tryTake(count: number): boolean {
    const now = this.#clock.now();
    return this.#entries.size === 0 && this.#take(count, now) <= 0;
  }

  /** Queues a request, until it is served or its future is done. */
  add(future: OwnFuture, count: number, signal: Entry["signal"]): void {
    const waiter = new FutureWaiter(future, () => {
      const wasFirst = this.#entries.first === link;
      link.remove();
      if (wasFirst) this.#serve();
    });
    const link = this.#entries.push({ waiter, count, signal });
    waiter.watch();
    if (this.#entries.size === 1 || this.#clock.isTimerLost) this.#serve();
  }

  onTimer(now: number, lateness: number): void {
    this.#pace.resume(now, lateness);
    this.#serve();
  }

  onClockReset(): void {
    this.#pace = new Pace(this.#rate);
    this.#serve();
  }

  onTimerRefused(error: unknown): void {
    this.#entries.first?.value.waiter.fail(error);
  }

  /** Returns how long `count` permits must wait. If that is 0 or less, it grants them. */
  #take(count: number, now: number): number {
    const wait = this.#pace.waitFor(count, now, this.#clock.resolution);
    if (wait <= 0) this.#pace.grant(count, now);
    return wait;
  }

  /** Grants all that it can now, and sets the timer for the rest. */
  #serve(): void {
    // A waiter's listeners may call back in; the outermost call does the rest.
    if (isHeld(this.#serving)) return;
    this.#serving = frame;
    this.#clock.cancelTimer();
    for (let link; (link = this.#entries.first) && this.#settle(link.value);) {
      link.remove();
    }
    this.#serving = undefined;
  }

  /** Settles the first waiter, or else sets the timer and returns `false`. */
  #settle({ waiter, count, signal }: Entry): boolean {
    // Waiters that share a signal leave one at a time, and the next must not be granted meanwhile.
    // On workerd, another request's signal cannot be read.
    if (!waiter.request && signal?.aborted) waiter.fail(abortReason(signal));
    if (waiter.isDone) return true;
    try {
      const now = this.#clock.now();
      const wait = this.#take(count, now);
      if (wait > 0) {
        this.#clock.setTimer(now, wait, waiter.future, waiter.request);
        return waiter.isDone; // It has failed if the scheduler refused the timer.
      }
      waiter.succeed();
    } catch (error) {
      waiter.fail(error);
    }
    return true;
  }
}
