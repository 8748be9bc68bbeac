import { lostInSum, roundingOf, roundTimeNear } from "../core/_rounding.ts";

/** A moment of virtual time. */
export interface Instant {
  /** What the clock shows then. */
  readonly ms: number;
  /** The rounding error of the additions that led to `ms`. */
  readonly lost: number;
}

/**
 * The moment `delay` ms after `start`. It is the plain sum, as a test would work
 * it out, unless only rounding keeps that from being a round number.
 */
export function after(start: Instant, delay: number): Instant {
  const ms = start.ms + delay;
  const lost = start.lost + lostInSum(start.ms, delay, ms);
  const round = roundTimeNear(ms, delay) ?? roundTimeNear(ms + lost, delay);
  const isRound = round !== undefined && round > start.ms;
  return isRound ? { ms: round, lost: 0 } : { ms, lost };
}

/**
 * Whether a tick that goes to `end` includes `due`. An end such as 1000/3 is itself
 * inexact, so it also includes a time that is later only by a rounding error.
 */
export function isDueBy(due: Instant, end: Instant): boolean {
  const late = due.ms - end.ms;
  if (late <= 0) return true;
  if (Number.isInteger(end.ms)) return false;
  return Math.min(late, late + due.lost - end.lost) <= roundingOf(end.ms);
}
