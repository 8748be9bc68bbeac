import { keepContext } from "../../core/_async_context.ts";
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
import { type AbstractFuture, newFuture } from "./abstract_future.ts";

/** A fixed rate's period, or a function for the delay after each run, in ms. */
export type Rhythm = number | (() => number);

/** Runs `task` again and again, never two at once. Arguments are not checked. */
export function repeat(
  task: Task<unknown>,
  rhythm: Rhythm,
  initialDelay: number,
  scheduler: ScheduledExecutor,
): AbstractFuture<void> {
  const output = newFuture<void>({
    describe: () =>
      `periodic ${run ? describe(run) : `${nameOf(task)} (between runs)`}`,
  });
  const period = typeof rhythm === "number" ? rhythm : 0;
  const firstSlot = scheduler.now() + initialDelay;
  let slotsPassed = 0;
  /** At a fixed rate, the time of the next slot. */
  let slot = firstSlot;
  let run: State | undefined;
  let timer: Timer | undefined;

  // A sum of periods would gather rounding errors, and a product does not.
  function passSlots(count: number): void {
    slotsPassed += count;
    slot = firstSlot + slotsPassed * period;
  }

  /**
   * How far `now` is past the slot, by more than rounding. Runs that each fill their
   * slot add a rounding error apiece to a virtual clock.
   */
  function lateness(now: number): number {
    const rounding = Math.min(slotsPassed * roundingOf(now), period / 4);
    return Math.max(0, now - slot - rounding);
  }

  function nextDelay(): number {
    if (typeof rhythm !== "number") return rhythm();
    const now = scheduler.now();
    passSlots(Math.ceil(lateness(now) / period));
    // A delay above one period means that the timers run ahead of the clock. In
    // that case, trust the timers.
    return Math.max(0, Math.min(slot - now, period));
  }

  function arm(delay: () => number): void {
    if (isDone(output)) return;
    try {
      timer?.cancel();
      timer = startTimer(scheduler, fireInContext, delay(), output);
    } catch (error) {
      fail(output, error);
    }
  }

  function fire(): void {
    timer = undefined;
    if (run || isDone(output)) return;
    if (period) {
      // This run stands for every slot up to now, however late the timer is.
      const late = Math.max(0, scheduler.now() - slot);
      passSlots(Math.floor(late / period) + 1);
    }
    const current = run = newFuture();
    observe(current);
    runTask(current, task);
    // Aim for the next slot without waiting for the run. The timer then keeps
    // the rate even under global fake timers, which may not move `now()`.
    if (period && !isDone(current)) arm(nextDelay);
    whenDone(current, afterRunInContext);
  }

  function afterRun(ended: State): void {
    run = undefined;
    if (!hasSucceeded(ended)) copyOutcome(output, ended);
    else if (!timer || lateness(scheduler.now()) > 0) arm(nextDelay);
  }

  const fireInContext = keepContext(fire);
  const afterRunInContext = keepContext(afterRun);
  arm(() => initialDelay);
  whenDone(output, () => {
    timer?.cancel();
    if (run) passCancel(output, run);
    run?.cancel(); // A run is still pending only if the scheduler failed.
  });
  return output;
}
