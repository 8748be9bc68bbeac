import { checkFunction, checkObject, checkScheduler } from "../core/_check.ts";
import { type Duration, toMillis, toPositiveMillis } from "../core/duration.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { SYSTEM } from "../core/system_scheduler.ts";
import type { Task } from "../core/task.ts";
import { repeat, type Rhythm } from "./engine/mod.ts";
import type { ListenableFuture } from "./future.ts";

/** Options for a task that runs again and again. */
export interface PeriodicOptions {
  /** The wait before the first run. Default: one period. */
  initialDelay?: Duration | undefined;
  /** Runs the task. Default: the system scheduler. */
  scheduler?: ScheduledExecutor | undefined;
}

function start(
  task: Task<unknown>,
  rhythm: Rhythm,
  period: number,
  options: PeriodicOptions = {},
): ListenableFuture<void> {
  checkFunction("task", task);
  checkObject("options", options);
  const { initialDelay = period, scheduler = SYSTEM } = options;
  checkScheduler(scheduler);
  return repeat(
    task,
    rhythm,
    toMillis("initialDelay", initialDelay),
    scheduler,
  );
}

/**
 * Starts a task once every period. Runs never overlap, and slots that pass
 * during a run, or while the machine sleeps, are skipped.
 *
 * @example
 * ```ts
 * import { scheduleAtFixedRate } from "@belay/concurrent/future";
 * import { FakeScheduledExecutor } from "@belay/concurrent/testing";
 * import { assertEquals } from "@std/assert";
 *
 * const scheduler = new FakeScheduledExecutor();
 * let beats = 0;
 * using _heart = scheduleAtFixedRate(() => beats++, 1000, { scheduler });
 * scheduler.tick({ minutes: 1 });
 * assertEquals(beats, 60);
 * ```
 *
 * @param task The work of one run.
 * @param period The time from one start to the next, above zero.
 * @param options The first delay and the scheduler.
 * @returns A future that fails with the first run that fails, and never
 * succeeds. Cancelling it ends the schedule and aborts the run in progress.
 */
export function scheduleAtFixedRate(
  task: Task<unknown>,
  period: Duration,
  options?: PeriodicOptions,
): ListenableFuture<void> {
  const ms = toPositiveMillis("period", period);
  return start(task, ms, ms, options);
}

/**
 * Runs a task again and again, with a pause after each run has ended.
 *
 * @example
 * ```ts
 * import { scheduleWithFixedDelay, sleep } from "@belay/concurrent/future";
 * import { FakeScheduledExecutor } from "@belay/concurrent/testing";
 * import { assertEquals } from "@std/assert";
 *
 * const scheduler = new FakeScheduledExecutor();
 * const starts: number[] = [];
 * using _polling = scheduleWithFixedDelay(() => {
 *   starts.push(scheduler.now());
 *   return sleep(30, { scheduler });
 * }, 100, { scheduler });
 * scheduler.tick(400);
 * assertEquals(starts, [100, 230, 360]);
 * ```
 *
 * @param task The work of one run.
 * @param delay The time from one run's end to the next one's start, above zero.
 * @param options The first delay and the scheduler.
 * @returns A future that fails with the first run that fails, and never
 * succeeds. Cancelling it ends the schedule and aborts the run in progress.
 */
export function scheduleWithFixedDelay(
  task: Task<unknown>,
  delay: Duration,
  options?: PeriodicOptions,
): ListenableFuture<void> {
  const ms = toPositiveMillis("delay", delay);
  return start(task, () => ms, ms, options);
}
