import { checkFunction, checkObject, checkOptional } from "./_check.ts";
import { platformNow } from "./_real_timers.ts";
import { SystemTimer } from "./_system_timer.ts";
import type { OwnerAwareScheduler, Timer } from "./_timer.ts";
import { type Duration, toMillis } from "./duration.ts";
import type { ScheduledExecutor } from "./executor.ts";

/** Options for {@linkcode systemScheduler}. */
export interface SystemSchedulerOptions {
  /** Lets the process exit while tasks are scheduled. Default: `false`. */
  unref?: boolean | undefined;
}

/**
 * Finds the scheduler that overrides the system's, for the current caller.
 * `keepsAlive` is false for the one with `unref`.
 */
export type FindOverride = (
  keepsAlive: boolean,
) => ScheduledExecutor | undefined;

let findOverride: FindOverride | undefined;

/** Sets how overrides are found. It is how `withVirtualTime` takes over. */
export function setOverride(find: FindOverride | undefined): void {
  findOverride = find;
}

/** A scheduler on the platform's timers, unless `override` gives another. */
function createScheduler(
  keepsAlive: boolean,
  override?: FindOverride,
): ScheduledExecutor {
  function schedule(task: () => void, delay: Duration, owner?: object): Timer {
    const other: OwnerAwareScheduler | undefined = override?.(keepsAlive);
    if (other) return other.schedule(task, delay as number, owner!);
    checkFunction("task", task);
    return new SystemTimer(task, toMillis("delay", delay), keepsAlive);
  }
  return {
    now: () => override?.(keepsAlive)?.now() ?? platformNow(),
    execute: (task) => void schedule(task, 0),
    schedule,
  };
}

const currentOverride: FindOverride = (keepsAlive) =>
  findOverride?.(keepsAlive);

/** The platform's timers, with no override. */
export const PLATFORM: ScheduledExecutor = /* @__PURE__ */ createScheduler(
  true,
);

/** The default scheduler: the platform's timers, or their override. */
export const SYSTEM: ScheduledExecutor = /* @__PURE__ */ createScheduler(
  true,
  currentOverride,
);

const UNREF = /* @__PURE__ */ createScheduler(false, currentOverride);

/**
 * The scheduler that `scheduler` means to the current caller. Work that sets
 * timers later keeps this one, since another test may be the caller by then.
 */
export function clockOf(scheduler: ScheduledExecutor): ScheduledExecutor {
  if (scheduler === SYSTEM) return currentOverride(true) ?? PLATFORM;
  return scheduler === UNREF && currentOverride(false) || scheduler;
}

/** Whether `clock`, as {@linkcode clockOf} gave it, is on the global timers. */
export function isSystemClock(clock: ScheduledExecutor): boolean {
  return clock === PLATFORM || clock === UNREF;
}

/**
 * The default scheduler, on the platform's timers. It looks up `setTimeout` at
 * each use, so global fake timers drive it. A real timer is never early.
 * A task's error goes to the error handler.
 *
 * @example
 * ```ts
 * import { sleep, systemScheduler } from "@belay/concurrent";
 * import { assertEquals } from "@std/assert";
 *
 * // This timer does not keep the process alive.
 * const scheduler = systemScheduler({ unref: true });
 * using nap = sleep({ days: 30 }, { scheduler });
 * assertEquals(nap.isDone(), false);
 * ```
 *
 * @param options Whether its timers keep the process alive.
 * @returns The scheduler.
 */
export function systemScheduler(
  options: SystemSchedulerOptions = {},
): ScheduledExecutor {
  checkObject("options", options);
  checkOptional("unref", options.unref, "boolean");
  return options.unref ? UNREF : SYSTEM;
}
