import { timersAreReal } from "../core/_system_timer.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { PLATFORM } from "../core/system_scheduler.ts";
import {
  newFuture,
  type OwnFuture,
  setAlarm,
  succeed,
} from "../future/engine/mod.ts";

/** For how many ms a repeat of a signal is the same request. */
const WINDOW = 500;

/** A launcher passes a signal on within this many ms, as a rule. */
const USUAL_LAG = 100;

/**
 * Tells a repeated signal from a second one. Ctrl-C goes to a whole process
 * group, and a launcher in that group then sends it to its child again.
 */
export interface Echo {
  /** Whether `signal` only repeats the first. */
  absorbs(signal: string): boolean;
  /**
   * Done once the handlers can go. An echo that found none would kill the
   * process, whatever its exit code.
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
  // Two timers in turn, not a reading of the clock: if a clean-up blocks the
  // thread, the echo that came meanwhile is still read before the second rings.
  setAlarm(run, clock, USUAL_LAG, () => {
    setAlarm(run, clock, WINDOW - USUAL_LAG, () => isOpen = false);
    succeed(past);
  });
  // A test has no launcher, and may never move its clock.
  if (clock !== PLATFORM || !timersAreReal()) succeed(past);
  return {
    past,
    absorbs(signal) {
      if (!isOpen || signal !== first) return false;
      succeed(past);
      return true;
    },
  };
}
