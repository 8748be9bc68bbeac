import type { ScheduledExecutor } from "../core/executor.ts";
import {
  newFuture,
  type OwnFuture,
  setTimer,
  succeed,
} from "../future/engine/mod.ts";
import { isRealClock } from "./_process.ts";

/** For how many ms a repeat of a signal is the same request. */
const WINDOW = 500;

/** A launcher passes a signal on within this many ms, as a rule. */
const USUAL_LAG = 100;

/**
 * Tells an echo of an OS signal from a real second signal. Ctrl-C goes to a
 * whole process group. A launcher in that group, such as `npm run`, then sends
 * the signal to its child again. That repeat is the echo. Deno's watcher echoes
 * SIGINT as SIGTERM.
 */
export interface Echo {
  /** Whether `signal` only repeats the first. */
  absorbs(signal: string): boolean;
  /**
   * Done once the signal handlers can be removed. An echo that found no handler
   * would kill the process, and its exit code would be lost.
   */
  readonly past: OwnFuture;
}

/** Expects an echo of `first`, which has just come, for as long as `run` lasts. */
export function expectEcho(
  first: string,
  clock: ScheduledExecutor,
  run: OwnFuture,
): Echo {
  const past = newFuture();
  let isOpen = true;
  // This uses two timers in turn instead of reading the clock. If a clean-up
  // blocks the thread, an echo that came meanwhile is still handled before the
  // second timer fires.
  setTimer(run, clock, USUAL_LAG, () => {
    setTimer(run, clock, WINDOW - USUAL_LAG, () => isOpen = false);
    succeed(past);
  });
  // A test has no launcher, and may never move its clock.
  if (!isRealClock(clock)) succeed(past);
  return {
    past,
    absorbs(signal) {
      if (!isOpen) return false;
      if (signal !== first) return first === "SIGINT" && signal === "SIGTERM";
      succeed(past);
      return true;
    },
  };
}
