import {
  type AsyncContext,
  captureContext,
  runInCopy,
} from "../../core/_async_context.ts";
import { roundingOf } from "../../core/_rounding.ts";
import { nameOf } from "../../core/_show.ts";
import { startTimer, type Timer } from "../../core/_timer.ts";
import type { ScheduledExecutor } from "../../core/executor.ts";
import type { Task } from "../../core/task.ts";
import { describe } from "./_describe.ts";
import { whenDone } from "./_listen.ts";
import { runTask } from "./_run.ts";
import { copyOutcome, fail, passCancel } from "./_settle.ts";
import { hasSucceeded, isDone, observe, type State } from "./_state.ts";
import {
  type AbstractFuture,
  newFuture,
  type Producer,
} from "./abstract_future.ts";

/** A fixed rate's period, or a function for the delay after each run, in ms. */
export type Rhythm = number | (() => number);

class Repetition implements Producer {
  readonly output: AbstractFuture<void> = newFuture(this);
  readonly #task: Task<unknown>;
  readonly #rhythm: Rhythm;
  readonly #scheduler: ScheduledExecutor;
  readonly #context: AsyncContext = captureContext();
  readonly #firstSlot: number;
  #slotsPassed = 0;
  #run: State | undefined;
  #timer: Timer | undefined;

  constructor(
    task: Task<unknown>,
    rhythm: Rhythm,
    initialDelay: number,
    scheduler: ScheduledExecutor,
  ) {
    this.#task = task;
    this.#rhythm = rhythm;
    this.#scheduler = scheduler;
    this.#firstSlot = scheduler.now() + initialDelay;
    this.#setTimer(initialDelay);
  }

  /** The period of a fixed rate, or else 0. */
  get #period(): number {
    return typeof this.#rhythm === "number" ? this.#rhythm : 0;
  }

  /** At a fixed rate, the time of the next slot. A sum of periods would gather rounding errors. */
  get #slot(): number {
    return this.#firstSlot + this.#slotsPassed * this.#period;
  }

  /**
   * How far `now` is past the slot, by more than rounding. Runs that each fill their
   * slot add a rounding error apiece to a virtual clock.
   */
  #lateness(now: number): number {
    const rounding = Math.min(
      this.#slotsPassed * roundingOf(now),
      this.#period / 4,
    );
    return Math.max(0, now - this.#slot - rounding);
  }

  #nextDelay(): number {
    const rhythm = this.#rhythm;
    if (typeof rhythm !== "number") return rhythm();
    const now = this.#scheduler.now();
    this.#slotsPassed += Math.ceil(this.#lateness(now) / rhythm);
    // A delay above one period means that the timers run ahead of the clock. In
    // that case, trust the timers.
    return Math.max(0, Math.min(this.#slot - now, rhythm));
  }

  #setTimer(delay?: number): void {
    const { output } = this;
    if (isDone(output)) return;
    const fire = () => runInCopy(this.#context, () => this.#startRun());
    try {
      this.#timer?.cancel();
      delay ??= this.#nextDelay();
      this.#timer = startTimer(this.#scheduler, fire, delay, output);
    } catch (error) {
      fail(output, error);
    }
  }

  #startRun(): void {
    const period = this.#period;
    this.#timer = undefined;
    if (this.#run || isDone(this.output)) return;
    if (period) {
      // This run stands for every slot up to now, however late the timer is.
      const late = Math.max(0, this.#scheduler.now() - this.#slot);
      this.#slotsPassed += Math.floor(late / period) + 1;
    }
    const run = this.#run = newFuture();
    observe(run);
    runTask(run, this.#task);
    // Aim for the next slot without waiting for the run. The timer then keeps
    // the rate even under global fake timers, which may not move `now()`.
    if (period && !isDone(run)) this.#setTimer();
    whenDone(run, () => runInCopy(this.#context, () => this.#afterRun(run)));
  }

  #afterRun(run: State): void {
    this.#run = undefined;
    if (!hasSucceeded(run)) copyOutcome(this.output, run);
    else if (!this.#timer || this.#lateness(this.#scheduler.now()) > 0) {
      this.#setTimer();
    }
  }

  describe(): string {
    return this.#run
      ? `periodic ${describe(this.#run)}`
      : `periodic ${nameOf(this.#task)} (between runs)`;
  }

  onDone(): void {
    this.#timer?.cancel();
    if (this.#run) passCancel(this.output, this.#run);
    this.#run?.cancel(); // A run is still pending only if the scheduler failed.
  }
}

/** Runs `task` again and again, never two at once. Arguments are not checked. */
export function repeat(
  task: Task<unknown>,
  rhythm: Rhythm,
  initialDelay: number,
  scheduler: ScheduledExecutor,
): AbstractFuture<void> {
  return new Repetition(task, rhythm, initialDelay, scheduler).output;
}
