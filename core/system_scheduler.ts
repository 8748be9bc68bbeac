import { checkFunction, checkObject, checkOptional } from "./_check.ts";
import { type Duration, toMillis } from "./duration.ts";
import { guard } from "./error_handler.ts";
import type { ScheduledExecutor } from "./executor.ts";

/** Options for {@linkcode systemScheduler}. */
export interface SystemSchedulerOptions {
  /** Lets the process exit while tasks are scheduled. Default: `false`. */
  unref?: boolean | undefined;
}

/** `setTimeout` fires at once when given more than this. */
export const MAX_DELAY = 0x7fffffff;

type Handle = ReturnType<typeof setTimeout>;

function unrefTimer(handle: number | { unref?(): unknown }): void {
  const host = globalThis as { Deno?: { unrefTimer?(id: number): void } };
  if (typeof handle === "number") host.Deno?.unrefTimer?.(handle);
  else handle.unref?.();
}

/** `adjust` is given each timer that is set. */
function createScheduler(adjust?: (handle: Handle) => void): ScheduledExecutor {
  function schedule(task: () => void, delay: Duration): { cancel(): void } {
    checkFunction("task", task);
    let left = Math.ceil(toMillis("delay", delay));
    let handle: Handle | undefined;
    let clear: typeof clearTimeout | undefined;

    // It sets the timer, and is its callback: a long delay takes several.
    function step(): void {
      if (clear && (left -= MAX_DELAY) <= 0) return guard(task);
      // Taken now, since fake timers may come or go before a cancel.
      clear = clearTimeout;
      handle = setTimeout(step, Math.min(left, MAX_DELAY));
      adjust?.(handle);
    }

    if (left !== Infinity) step();
    return { cancel: () => clear?.(handle) };
  }
  return {
    now: () => performance.now(),
    execute: (task) => void schedule(task, 0),
    schedule,
  };
}

/** The default scheduler. */
export const SYSTEM: ScheduledExecutor = /* @__PURE__ */ createScheduler();

/**
 * The default scheduler, on the platform's timers. It looks up `setTimeout` at
 * each use, so global fake timers drive it. A task's error goes to the error
 * handler.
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
  return options.unref ? createScheduler(unrefTimer) : SYSTEM;
}
