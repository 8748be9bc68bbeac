// The tests in virtual time that are running.

import type { ScheduledExecutor } from "../core/executor.ts";
import { ownerOfCaller, timeOfCaller } from "./_context.ts";
import type { Driver } from "./_driver.ts";
import type { Timeline } from "./_timeline.ts";

/** One run of a test in virtual time. */
export interface Test {
  readonly clock: ScheduledExecutor;
  /** What `systemScheduler({ unref: true })` means inside it. */
  readonly unrefClock: ScheduledExecutor;
  readonly timeline: Timeline;
  readonly driver: Driver;
  /** Whether the global timers and dates follow its clock. */
  readonly hasGlobals: boolean;
  /** What the timeline, `Date.now` and `performance.now` showed as it began. */
  readonly start: { clock: number; date: number; performance: number };
  /** The errors that will fail it. */
  readonly errors: unknown[];
  /** Its pending global timers. */
  readonly timers: Set<{ onTestEnd(): void }>;
}

export const running: Set<Test> = new Set();

// Something that a test opened, such as a socket, keeps the test's context for
// life. Once the test is over, it is back on real time.
const ifRunning = (test: object | undefined): Test | undefined =>
  running.has(test as Test) ? test as Test : undefined;

/** The test whose time the caller is in. */
export const currentTest = (): Test | undefined => ifRunning(timeOfCaller());

/** The test that the caller's errors fail, even inside a hold. */
export const owningTest = (): Test | undefined => ifRunning(ownerOfCaller());

/** The test whose time the caller's globals follow. */
export function testOfGlobals(): Test | undefined {
  const test = currentTest();
  return test?.hasGlobals ? test : undefined;
}
