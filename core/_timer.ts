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

/** Key of the method that says how many milliseconds a timer has yet to run. */
export const TIME_LEFT: unique symbol = Symbol("timeLeft");

/** Key of the method that says that a timer may not go by its own clock. */
export const IS_FAKE: unique symbol = Symbol("isFake");

/** A timer that knows when it is due. */
export interface Limit extends Timer {
  [TIME_LEFT](): number;
  [IS_FAKE]?(): boolean;
}

/** The time on `scheduler`. One that only sets limits may have no clock, and gives 0. */
export function nowOf(scheduler: ScheduledExecutor): number {
  return scheduler.now?.() ?? 0;
}

/** Like {@linkcode startTimer}, for a limit that `timeLeft` should know of. */
export function startLimit(
  scheduler: ScheduledExecutor,
  task: () => void,
  ms: number,
  owner: object,
): Limit | undefined {
  const timer = startTimer(scheduler, task, ms, owner);
  if (!timer || TIME_LEFT in timer) return timer as Limit | undefined;
  const due = nowOf(scheduler) + ms;
  return {
    cancel: () => timer.cancel(),
    [TIME_LEFT]: () => due - nowOf(scheduler),
  };
}
