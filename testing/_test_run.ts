// One run of a test in virtual time, from its first patch to its verdict.

import { RANDOM } from "../core/_backoff.ts";
import { builtin } from "../core/_host.ts";
import { platformNow, unreplaced } from "../core/_real_timers.ts";
import { withName } from "../core/_show.ts";
import { setTestHooks, type TestHooks } from "../core/_test_hooks.ts";
import type { OwnerAwareScheduler } from "../core/_timer.ts";
import type { Duration } from "../core/duration.ts";
import { setReportInterceptor } from "../core/error_handler.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { setOverride } from "../core/system_scheduler.ts";
import { outsideTests, runAbandonable, runInTest } from "./_context.ts";
import { replaceDates } from "./_global_dates.ts";
import { replaceTimers } from "./_global_timers.ts";
import { watchIo } from "./_io.ts";
import { Patches } from "./_patches.ts";
import { findIo } from "./_real_work.ts";
import { currentTest, running, type Test } from "./_running.ts";
import { type FakeTask, PARTS } from "./_timeline.ts";
import {
  findLeaks,
  interceptReport,
  leakError,
  throwIfAny,
} from "./_verdict.ts";
import type { FakeScheduledExecutor } from "./fake_scheduled_executor.ts";

/** The options of `withVirtualTime`, checked. Times are in milliseconds. */
export interface TestSettings {
  readonly globals: boolean;
  readonly allowPending: boolean;
  readonly date: number | undefined;
  readonly ioTimeout: number | undefined;
  readonly stallTimeout: number | undefined;
}

type Body<T> = (clock: FakeScheduledExecutor) => T | PromiseLike<T>;

/** What the running tests share. It is undone when the last of them ends. */
const patches = new Patches();

/** A view of `clock` whose tasks are no leak. */
function unrefView(clock: FakeScheduledExecutor): ScheduledExecutor {
  function schedule(
    task: () => void,
    delay: Duration,
    owner?: object,
  ): FakeTask {
    const scheduler: OwnerAwareScheduler = clock;
    const entry = scheduler.schedule(task, delay as number, owner!) as FakeTask;
    entry.mayOutlastTest = true;
    return entry;
  }
  const view = {
    now: () => clock.now(),
    execute: (task: () => void) => void schedule(task, 0),
    schedule,
    [RANDOM]: () => clock[RANDOM](),
  };
  return view;
}

function newTest(clock: FakeScheduledExecutor, settings: TestSettings): Test {
  const { timeline, driver } = clock[PARTS]() as Pick<
    Test,
    "timeline" | "driver"
  >;
  if (settings.ioTimeout !== undefined) {
    driver.realWork.setIoTimeout(settings.ioTimeout);
  }
  return {
    clock,
    unrefClock: unrefView(clock),
    timeline,
    driver,
    hasGlobals: settings.globals,
    start: {
      clock: timeline.now.ms,
      date: settings.date ?? unreplaced(Date.now)(),
      // From a whole number, the difference of two readings is exact.
      performance: Math.ceil(platformNow()),
    },
    errors: [],
    timers: new Set(),
  };
}

/** Has the names that were imported from Node's modules show their current values. */
function syncNamedImports(): void {
  try {
    builtin<{ syncBuiltinESMExports(): void }>("node:module")
      ?.syncBuiltinESMExports();
  } catch {
    // Deno 2.2 has a stub that throws.
  }
}

function findOverride(keepsAlive: boolean): ScheduledExecutor | undefined {
  const test = currentTest();
  return keepsAlive ? test?.clock : test?.unrefClock;
}

const HOOKS: TestHooks = {
  holdClock: (label) => currentTest()?.driver.realWork.beginOwnWork(label),
  outsideTests,
  runAbandonable,
};

function enter(test: Test): void {
  findIo?.(); // What is pending by now is not this test's.
  running.add(test);
  if (running.size === 1) {
    setOverride(findOverride);
    setTestHooks(HOOKS);
    setReportInterceptor(interceptReport);
    patches.onUndo(syncNamedImports);
    watchIo(patches);
  }
  // Each test does this, since other fakes may have come while another was running.
  if (test.hasGlobals) {
    replaceTimers(patches);
    replaceDates(patches);
  }
  syncNamedImports();
}

function leave(test: Test): void {
  running.delete(test);
  for (const timer of [...test.timers]) timer.onTestEnd();
  if (running.size > 0) return;
  setOverride(undefined);
  setTestHooks(undefined);
  setReportInterceptor(undefined);
  patches.undo();
}

async function runBody<T>(
  test: Test,
  clock: FakeScheduledExecutor,
  body: Body<T>,
  { allowPending, stallTimeout }: TestSettings,
): Promise<T> {
  const named = withName(body.name, () => body(clock));
  const value = await clock.run(named, { stallTimeout });
  const findForbidden = () => allowPending ? [] : findLeaks(test);
  // I/O that is still going on matters only if it might yet cancel a timer.
  test.driver.realWork.windDown({ waitsForIo: findForbidden().length > 0 });
  await clock.tickAsync(0);
  const leaks = findForbidden();
  if (leaks.length > 0) test.errors.push(leakError(leaks));
  return value;
}

/** Runs `body` on `clock`, and gives its value or throws what fails the test. */
export async function runTest<T>(
  clock: FakeScheduledExecutor,
  body: Body<T>,
  settings: TestSettings,
): Promise<T> {
  const test = newTest(clock, settings);
  let value!: T;
  await runInTest(test, async () => {
    try {
      enter(test);
      value = await runBody(test, clock, body, settings);
    } catch (error) {
      test.errors.unshift(error);
    } finally {
      leave(test);
    }
  });
  throwIfAny(test.errors);
  return value;
}
