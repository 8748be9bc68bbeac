import type { ScheduledExecutor } from "../core/executor.ts";
import {
  newFuture,
  type OwnFuture,
  setTimer,
  succeed,
} from "../future/engine/mod.ts";
import { isRealClock } from "./_process.ts";

/** For how many ms after a signal a duplicate of it is ignored. */
const WINDOW = 500;

/** A launcher passes a signal on within this many ms, as a rule. */
const USUAL_LAG = 100;

/**
 * Tells a duplicate of an OS signal from a real second signal. Ctrl-C goes to a
 * whole process group. A launcher in that group, such as `npm run`, then sends
 * the signal to its child again. Deno's watcher sends SIGTERM after SIGINT.
 */
export interface DuplicateFilter {
  /** Whether `signal` only repeats the first. */
  absorbIfDuplicate(signal: string): boolean;
  /**
   * Done once the signal handlers can be removed. A duplicate that found no
   * handler would kill the process, and its exit code would be lost.
   */
  readonly waitOver: OwnFuture;
}

/** Expects a duplicate of `first`, which has just come. Its timers end with `run`. */
export function expectDuplicate(
  first: string,
  clock: ScheduledExecutor,
  run: OwnFuture,
): DuplicateFilter {
  const waitOver = newFuture();
  let isOpen = true;
  // This uses two timers in turn instead of reading the clock. If a clean-up
  // blocks the thread, a duplicate that came meanwhile is still handled before the
  // second timer fires.
  setTimer(run, clock, USUAL_LAG, () => {
    setTimer(run, clock, WINDOW - USUAL_LAG, () => isOpen = false);
    succeed(waitOver);
  });
  // A test has no launcher, and may never move its clock.
  if (!isRealClock(clock)) succeed(waitOver);
  return {
    waitOver,
    absorbIfDuplicate(signal) {
      if (!isOpen) return false;
      // The watcher's SIGTERM does not end the wait, since a launcher's SIGINT may still follow.
      if (signal !== first) return first === "SIGINT" && signal === "SIGTERM";
      succeed(waitOver);
      return true;
    },
  };
}
