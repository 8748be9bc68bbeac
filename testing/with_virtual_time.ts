import { newStorage } from "../core/_async_context.ts";
import { checkCount, checkFunction, checkObject } from "../core/_check.ts";
import { withName } from "../core/_show.ts";
import { toMillis } from "../core/duration.ts";
import { IllegalStateError } from "../core/errors.ts";
import { setStandIn } from "../core/system_scheduler.ts";
import { searchSeeds } from "./_search.ts";
import {
  type FakeRunOptions,
  FakeScheduledExecutor,
  type FakeSchedulerOptions,
} from "./fake_scheduled_executor.ts";

/** Options for {@linkcode withVirtualTime}. */
export interface VirtualTimeOptions
  extends FakeSchedulerOptions, FakeRunOptions {
  /** How many orders to try, as `explore` does, from `seed` or 1. Default: 1. */
  runs?: number | undefined;
}

const storage = newStorage<FakeScheduledExecutor>();
/** The clocks of the tests that are running. */
const inUse = new Set<FakeScheduledExecutor>();

// Something that a test opened, such as a socket, keeps the test's context for
// life. Once the test is over, it is back on real time.
function findClock(): FakeScheduledExecutor | undefined {
  const clock = storage ? storage.getStore() : [...inUse][0];
  return clock && inUse.has(clock) ? clock : undefined;
}

async function runOn<T>(
  clock: FakeScheduledExecutor,
  test: (scheduler: FakeScheduledExecutor) => T | PromiseLike<T>,
  options: FakeRunOptions,
): Promise<T> {
  if (!storage && inUse.size > 0) {
    throw new IllegalStateError(
      "Cannot run two tests in virtual time at once: this runtime has no async context",
    );
  }
  const run = () => clock.run(withName(test.name, () => test(clock)), options);
  inUse.add(clock);
  setStandIn(findClock);
  try {
    return await (storage ? storage.run(clock, run) : run());
  } finally {
    inUse.delete(clock);
    if (inUse.size === 0) setStandIn(undefined);
  }
}

/**
 * Runs `test` with a {@linkcode FakeScheduledExecutor} standing in for the system
 * scheduler in all that it calls, objects made earlier included. So the code
 * under test needs no `scheduler` argument.
 *
 * It patches no global. Tests that run at the same time each have their own
 * clock, and other code keeps real time. Without async context, as in a browser,
 * all code is on the test's clock, and a second test at once is refused.
 *
 * The clock moves by itself, except while the test moves it with `tickAsync`.
 * Timers that are pending when the test returns are dropped.
 *
 * @example
 * ```ts
 * import { retry } from "@belay/concurrent";
 * import { withVirtualTime } from "@belay/concurrent/testing";
 * import { assertEquals, assertRejects } from "@std/assert";
 *
 * const connect = () =>
 *   retry(() => Promise.reject(new Error("refused")), {
 *     minDelay: { seconds: 10 },
 *     jitter: 0,
 *   });
 *
 * await withVirtualTime(async (clock) => {
 *   await assertRejects(connect, Error, "refused");
 *   assertEquals(clock.now(), 30_000);
 * });
 * ```
 *
 * @param test Gets the scheduler, to read its time or what is pending.
 * @param options Those of the scheduler and of its `run`, and how many runs.
 * @returns What `test` returns, on the last run. With several runs, a failure is
 * given as by `explore`.
 */
export function withVirtualTime<T>(
  test: (scheduler: FakeScheduledExecutor) => T | PromiseLike<T>,
  options: VirtualTimeOptions = {},
): Promise<T> {
  checkFunction("test", test);
  checkObject("options", options);
  const { runs = 1, seed = 1, stallTimeout = 0 } = options;
  checkCount("runs", runs, 1);
  toMillis("stallTimeout", stallTimeout);
  const clock = new FakeScheduledExecutor(options); // It checks the rest.
  if (runs === 1) return runOn(clock, test, options);
  return searchSeeds(
    runs,
    seed,
    (seed) =>
      runOn(new FakeScheduledExecutor({ ...options, seed }), test, options),
  );
}
