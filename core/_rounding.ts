// Times are binary fractions, so ten steps of 0.1 ms fall just short of 1 ms. A
// real clock hides that. Virtual time stops on the dot, and would miss a boundary.

/** How far rounding alone can have moved `time`, after a few sums. */
export function roundingOf(time: number): number {
  return 4 * Number.EPSILON * Math.abs(time);
}

/**
 * `wait`, lengthened if adding it to `now` would leave `now` as it is. Such a wait
 * would never end on a virtual clock.
 */
export function advancingWait(now: number, wait: number): number {
  return Math.max(wait, Math.abs(now) * Number.EPSILON);
}

/** Past this time, a microsecond is too fine to be told from rounding. */
const MAX_FOR_MICROSECONDS = 1e10;

/**
 * The whole millisecond or microsecond that `time` misses by rounding alone, if any.
 *
 * @param step The length that was last added to `time`. However short that was,
 * most of it is kept.
 */
export function roundTimeNear(time: number, step: number): number | undefined {
  const parts = Math.abs(time) < MAX_FOR_MICROSECONDS ? 1000 : 1;
  const round = Math.round(time * parts) / parts;
  const isNear = Math.abs(time - round) <= Math.min(roundingOf(time), step / 4);
  return isNear ? round : undefined;
}

/** What rounding took away when `a + b` gave `sum`. */
export function lostInSum(a: number, b: number, sum: number): number {
  if (!Number.isFinite(sum)) return 0;
  const partOfB = sum - a;
  return (a - (sum - partOfB)) + (b - partOfB);
}
