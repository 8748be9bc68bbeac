import {
  checkCount,
  checkFunction,
  checkObject,
  checkOptional,
  refuse,
} from "../core/_check.ts";
import { type Duration, toMillis } from "../core/duration.ts";
import { runTest, type TestSettings } from "./_test_run.ts";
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
  /** Whether `setTimeout`, `Date` and their like follow the clock. Default: `true`. */
  globals?: boolean | undefined;
  /** Where `Date` starts. It needs `globals`. Default: the real date. */
  date?: Date | number | undefined;
  /** Lets the test end with timers pending, and drops them. Default: `false`. */
  allowPending?: boolean | undefined;
  /**
   * How long real I/O may be silent before the clock moves on without it. Setting
   * this also turns off the warning that names such I/O, and bounds the wait for
   * an isolated call in the same way. Default: 1 s.
   */
  ioTimeout?: Duration | undefined;
}

function toEpochMillis(date: Date | number): number {
  // A date from another realm, as under Jest, is no instance of this `Date`.
  const isDate = Object.prototype.toString.call(date) === "[object Date]";
  if (!isDate && typeof date !== "number") {
    refuse("date", date, "a Date or a number");
  }
  const ms = new Date(date).getTime();
  return Number.isNaN(ms)
    ? refuse("date", date, "a valid date", RangeError)
    : ms;
}

function toSettings(options: VirtualTimeOptions): TestSettings {
  const { globals = true, allowPending = false } = options;
  const { date, ioTimeout, stallTimeout } = options;
  checkOptional("globals", globals, "boolean");
  checkOptional("allowPending", allowPending, "boolean");
  if (date !== undefined && !globals) {
    throw new TypeError(
      "Cannot accept date: with globals: false, Date does not follow the clock",
    );
  }
  const toOptionalMillis = (name: string, duration: Duration | undefined) =>
    duration === undefined ? undefined : toMillis(name, duration);
  return {
    globals,
    allowPending,
    date: date === undefined ? undefined : toEpochMillis(date),
    ioTimeout: toOptionalMillis("ioTimeout", ioTimeout),
    stallTimeout: toOptionalMillis("stallTimeout", stallTimeout),
  };
}

/**
 * Runs `test` in virtual time. A {@linkcode FakeScheduledExecutor} overrides
 * the system scheduler in all that the test calls, objects made earlier included,
 * and `setTimeout`, `Date`, `performance.now` and their like follow it.
 *
 * The clock jumps to the next timer once no promise callback is left to run,
 * except while the test moves it with `tickAsync`. It stands still while real I/O
 * that the test began is pending, and so it does for a call of an isolated proxy.
 *
 * The test fails if it leaves a timer pending, if a timer's callback throws, or
 * for a report that the default error handler would print. A failed assertion in
 * a listener fails it under any handler. Once `runServices` has given up on a
 * stop, the timers of its services are no leak.
 *
 * Tests that run at the same time each have their own clock, and other code keeps
 * real time. Without async context, as in a browser, all code is on the test's
 * clock, and a second test at once is refused.
 *
 * Timers that are due at once still run after the test returns. Unref'd timers
 * and `AbortSignal.timeout` are no leak, and nor is a fake that hangs in
 * `sleep(Infinity, { signal })`.
 *
 * A timeout of 0 ms is due at once. It takes 1 ms if a timer's callback sets
 * it, or after 100 in a row, so that a polling loop lets time pass.
 *
 * An unref'd timer is usually housekeeping, such as a pool's. It fires when the
 * clock passes it, but the clock jumps to it only after `stallTimeout` with
 * nothing else to do. After the test it goes on in real time, where Deno's
 * `sanitizeOps` counts it like any real timer. Clear it inside a test on Bun
 * and Deno 2.2, whose own `clearTimeout` cannot. The timers of
 * `systemScheduler({ unref: true })` do make the clock jump, and end with the
 * test.
 *
 * The clock sees files, crypto, compression, `fetch`, `node:http`, child
 * processes and immediates. It sees a socket of `node:net` from a write until
 * the first bytes come back, and a worker from a message to it until the next
 * one from it. On Node and Deno it also sees real timeouts of `node:timers`.
 * I/O that never pauses delays one jump by `ioTimeout` or by the jump's own
 * length, whichever is longer.
 *
 * Bun does not say who began its native I/O, so there a test also waits for any
 * that other code begins meanwhile.
 *
 * An upstream's quotas follow its own `scheduler`, not a call's. A service's
 * `scheduler` does not time `awaitRunning`.
 *
 * Under global fake timers instead, shared limiters and upstreams start afresh
 * with each new set, unless they still have work on the real timers. A
 * `ConcurrencyLimiter` or `SingleFlight` that was made under fake timers does so
 * only if no work is left on those.
 *
 * `FakeTime`'s `tickAsync` runs one iteration of an asynchronous periodic task,
 * so tick one period at a time. It leaves `performance.now` alone, so
 * `timeLeft`, a manager's timings, `resetAfter` and an idle upstream's pauses
 * and cooldowns go by real time.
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
 * @param options Those of the scheduler and of its `run`, and the test's own.
 * @returns What `test` returns, on the last run. It rejects with the test's one
 * error, or with an `AggregateError` that has the test's own first. With several
 * runs, a failure is given as by `explore`.
 */
export function withVirtualTime<T>(
  test: (scheduler: FakeScheduledExecutor) => T | PromiseLike<T>,
  options: VirtualTimeOptions = {},
): Promise<T> {
  checkFunction("test", test);
  checkObject("options", options);
  const { runs = 1, seed = 1 } = options;
  checkCount("runs", runs, 1);
  const settings = toSettings(options);
  const clock = new FakeScheduledExecutor(options); // It checks the rest.
  if (runs === 1) return runTest(clock, test, settings);
  return searchSeeds(
    runs,
    seed,
    (seed) =>
      runTest(new FakeScheduledExecutor({ ...options, seed }), test, settings),
  );
}
