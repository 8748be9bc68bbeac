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

class SystemTimer {
  #handle: Handle | undefined;
  // Kept from the time of scheduling: fake timers may come or go meanwhile.
  #clear: ((handle: Handle | undefined) => void) | undefined;

  constructor(task: () => void, ms: number, unref: boolean) {
    if (ms !== Infinity) this.start(task, Math.ceil(ms), unref);
  }

  start(task: () => void, ms: number, unref: boolean): void {
    const step = Math.min(ms, MAX_DELAY);
    this.#clear = clearTimeout;
    this.#handle = setTimeout(() => {
      this.#clear = undefined;
      if (ms > step) this.start(task, ms - step, unref);
      else guard(task);
    }, step);
    if (unref) unrefTimer(this.#handle);
  }

  cancel(): void {
    this.#clear?.call(undefined, this.#handle);
    this.#clear = undefined;
  }
}

function unrefTimer(handle: number | { unref?(): unknown }): void {
  const host = globalThis as { Deno?: { unrefTimer?(id: number): void } };
  if (typeof handle === "number") host.Deno?.unrefTimer?.(handle);
  else handle.unref?.();
}

function createScheduler(unref: boolean): ScheduledExecutor {
  function schedule(task: () => void, delay: Duration): SystemTimer {
    checkFunction("task", task);
    return new SystemTimer(task, toMillis("delay", delay), unref);
  }
  return {
    now: () => performance.now(),
    execute: (task) => void schedule(task, 0),
    schedule,
  };
}

/** The default scheduler. */
export const SYSTEM: ScheduledExecutor = /* @__PURE__ */ createScheduler(false);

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
  return options.unref ? createScheduler(true) : SYSTEM;
}
