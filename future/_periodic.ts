import { nameOf } from "../core/_show.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import type { Task } from "../core/task.ts";
import { whenDone } from "./_callback.ts";
import { describe } from "./_describe.ts";
import { runTask } from "./_run.ts";
import { copyOutcome, fail, passCancel } from "./_settle.ts";
import { FLAGS, FULFILLED, observe } from "./_state.ts";
import { TimedFuture } from "./_timed_future.ts";
import { Wait } from "./abstract_future.ts";
import type { ListenableFuture } from "./future.ts";

/** A fixed rate's period, or a function for the delay after each run, in ms. */
export type Rhythm = number | (() => number);

class Periodic extends TimedFuture<void> {
  #task: Task<unknown> | undefined;
  readonly #rhythm: Rhythm;
  readonly #scheduler: ScheduledExecutor;
  /** At a fixed rate, the time of the next slot. */
  #slot: number;
  #run: Wait<unknown> | undefined;
  #armed = true;

  constructor(
    task: Task<unknown>,
    rhythm: Rhythm,
    initialDelay: number,
    scheduler: ScheduledExecutor,
  ) {
    super();
    this.#task = task;
    this.#rhythm = rhythm;
    this.#scheduler = scheduler;
    this.#slot = scheduler.now() + initialDelay;
    this.arm(scheduler, initialDelay);
  }

  protected expire(): void {
    this.#armed = false;
    if (this.#run || this.isDone()) return;
    const rhythm = this.#rhythm;
    if (typeof rhythm === "number") {
      // This run stands for every slot up to now, however late the timer is.
      const late = Math.max(0, this.#scheduler.now() - this.#slot);
      this.#slot += (Math.floor(late / rhythm) + 1) * rhythm;
    }
    const run = this.#run = new Wait();
    observe(run);
    runTask(run, this.#task!, false);
    // Aim for the next slot without waiting for the run. The timer then keeps
    // the rate even under global fake timers, which may not move `now()`.
    if (typeof rhythm === "number" && !run.isDone()) this.#armNext();
    whenDone(run, () => {
      this.#run = undefined;
      if (!(run[FLAGS] & FULFILLED)) copyOutcome(this, run);
      else if (!this.#armed || this.#missedSlot()) this.#armNext();
    });
  }

  #missedSlot(): boolean {
    return this.#scheduler.now() > this.#slot;
  }

  #armNext(): void {
    if (this.isDone()) return;
    try {
      this.disarm();
      this.#armed = true;
      this.arm(this.#scheduler, this.#nextDelay());
    } catch (error) {
      fail(this, error);
    }
  }

  #nextDelay(): number {
    const rhythm = this.#rhythm;
    if (typeof rhythm !== "number") return rhythm();
    const now = this.#scheduler.now();
    if (now > this.#slot) {
      this.#slot += Math.ceil((now - this.#slot) / rhythm) * rhythm;
    }
    // Over a period means that the timers are ahead of the clock; trust them.
    return Math.max(0, Math.min(this.#slot - now, rhythm));
  }

  protected override afterDone(): void {
    this.#task = undefined;
    super.afterDone();
    if (!this.#run) return;
    passCancel(this, this.#run);
    this.#run?.cancel(); // Still there only if the scheduler failed.
  }

  protected override pendingToString(): string {
    return this.#run
      ? `periodic ${describe(this.#run)}`
      : `periodic ${nameOf(this.#task!)} (between runs)`;
  }
}

/** Runs `task` again and again, never two at once. Arguments are not checked. */
export function repeat(
  task: Task<unknown>,
  rhythm: Rhythm,
  initialDelay: number,
  scheduler: ScheduledExecutor,
): ListenableFuture<void> {
  return new Periodic(task, rhythm, initialDelay, scheduler);
}
