import type { ScheduledExecutor } from "./executor.ts";

/** A scheduled task. */
export type Timer = ReturnType<ScheduledExecutor["schedule"]>;

/** A scheduler that is also told whose timer it is setting. */
export interface OwnerAwareScheduler {
  schedule(task: () => void, delay: number, owner: object): Timer;
}

/**
 * Schedules `task` on behalf of `owner`, or nothing if `ms` is `Infinity`.
 *
 * The owner goes along as a third argument. The fake scheduler prints it as
 * the task's label, every other scheduler ignores it, and no text is built
 * unless someone asks.
 */
export function startTimer(
  scheduler: OwnerAwareScheduler,
  task: () => void,
  ms: number,
  owner: object,
): Timer | undefined {
  return ms === Infinity ? undefined : scheduler.schedule(task, ms, owner);
}
