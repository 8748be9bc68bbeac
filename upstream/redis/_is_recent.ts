/** Whether `time` is less than `ms` ago. A test's clock may have gone far back since. */
export function isRecent(time: number, ms: number, now: number): boolean {
  return Math.abs(now - time) < ms;
}
