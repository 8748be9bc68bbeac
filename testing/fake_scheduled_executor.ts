import { RANDOM } from "../core/_backoff.ts";
import {
  checkCount,
  checkFunction,
  checkObject,
  checkType,
  refuse,
} from "../core/_check.ts";
import { clip } from "../core/_show.ts";
import { type Duration, toMillis } from "../core/duration.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { IllegalStateError } from "../core/errors.ts";
import type { Task } from "../core/task.ts";
import { toInput } from "../future/engine/mod.ts";
import type { ListenableFuture } from "../future/future.ts";
import { submit } from "../future/submit.ts";
import { track } from "../task/watches/mod.ts";
import { AwaitTracker } from "./_awaited.ts";
import { isInsideHold, runHeld } from "./_context.ts";
import {
  DEFAULT_MAX_STEPS,
  DEFAULT_STALL_TIMEOUT,
  Driver,
  type Ending,
  type Goal,
} from "./_driver.ts";
import { after, type Instant } from "./_instant.ts";
import { checkSeed, randomStream } from "./_random.ts";
import { currentTest } from "./_running.ts";
import {
  describeWaits,
  markRealSleeps,
  STALL_ADVICE,
} from "./_describe_waits.ts";
import { type FakeTask, PARTS, Timeline, WAS_USED } from "./_timeline.ts";

/** Options for {@linkcode FakeScheduledExecutor}. */
export interface FakeSchedulerOptions {
  /** The time to start at. Default: 0. */
  now?: number | undefined;
  /** Shuffles tasks that are due together, and varies jitter, repeatably. */
  seed?: number | undefined;
  /** How many tasks one call may run before it gives up. Default: 200,000. */
  maxSteps?: number | undefined;
}

/** Options for {@linkcode FakeScheduledExecutor.run}. */
export interface FakeRunOptions {
  /** How long, in real time, nothing may be scheduled. Default: 1 s. */
  stallTimeout?: Duration | undefined;
}

/**
 * A scheduler whose time moves only when a test says so.
 *
 * It touches no global, and works while global timers are faked. Tasks run by
 * due time, then in the order scheduled, and each sees its own due time in
 * `now()`. A task that throws throws out of the call that ran it. If an `async`
 * task rejects, its error goes to the error handler, as on the system scheduler.
 * Fractions add up as they do on paper: ten ticks of 0.1 ms are exactly 1 ms.
 *
 * @example
 * ```ts
 * import { sleep } from "@belay/concurrent";
 * import { FakeScheduledExecutor } from "@belay/concurrent/testing";
 * import { assertEquals } from "@std/assert";
 *
 * const scheduler = new FakeScheduledExecutor();
 * await scheduler.run(async () => {
 *   await sleep({ minutes: 40 }, { scheduler });
 *   await sleep({ minutes: 20 }, { scheduler });
 * });
 * assertEquals(scheduler.now(), 3_600_000);
 * ```
 */
export class FakeScheduledExecutor implements ScheduledExecutor {
  readonly #timeline: Timeline;
  readonly #driver: Driver;
  readonly #nextRandom: () => number;
  readonly #maxSteps: number;

  /** Makes a scheduler with nothing scheduled. */
  constructor(options: FakeSchedulerOptions = {}) {
    checkObject("options", options);
    const { now = 0, seed, maxSteps = DEFAULT_MAX_STEPS } = options;
    checkType("now", now, "number");
    if (!Number.isFinite(now)) refuse("now", now, "finite", RangeError);
    if (seed !== undefined) checkSeed(seed);
    checkCount("maxSteps", maxSteps, 1);
    let count = 0;
    const nextOrder = seed === undefined ? () => count++ : randomStream(seed);
    this.#timeline = new Timeline(now, nextOrder);
    this.#driver = new Driver(this.#timeline, maxSteps);
    this.#nextRandom = randomStream(-1 - (seed ?? 0));
    this.#maxSteps = maxSteps;
  }

  /** How many tasks are scheduled, apart from unref'd global timers. */
  get pendingCount(): number {
    return this.#timeline.refCount;
  }

  /** Those tasks, in the order in which they will run. */
  pending(): { due: number; label: string }[] {
    return this.#timeline.refs()
      .map((entry) => ({ due: entry.due.ms, label: entry.label() }));
  }

  /** The virtual time, in milliseconds. */
  now(): number {
    return this.#timeline.now.ms;
  }

  /** @ignore @internal */
  [RANDOM](): number {
    return (this.#nextRandom() >>> 0) / 2 ** 32;
  }

  /** @ignore @internal */
  [WAS_USED](): boolean {
    return this.#timeline.wasUsed;
  }

  /** @ignore @internal */
  [PARTS](): object {
    return { timeline: this.#timeline, driver: this.#driver };
  }

  /** Schedules `task` with no delay. It runs at the next tick. */
  execute(task: () => void): void {
    this.schedule(task, 0);
  }

  /** Schedules `task`. With a delay of `Infinity`, nothing is scheduled. */
  schedule(task: () => void, delay: Duration): { cancel(): void };
  schedule(task: () => void, delay: Duration, owner?: object): FakeTask {
    checkFunction("task", task);
    const entry = this.#timeline.add(task, toMillis("delay", delay), owner);
    this.#driver.wake();
    return entry;
  }

  /**
   * Moves time on by `duration`, and runs all that is due by then, the boundary
   * included. No promise callback runs meanwhile, and it waits for no real work.
   *
   * @throws {IllegalStateError} Past `maxSteps`.
   */
  tick(duration: Duration = 0): void {
    this.#checkNotHeld();
    const end = this.#timeAfter(duration);
    for (let steps = 0; this.#timeline.hasDue(end); steps++) {
      if (steps >= this.#maxSteps) {
        throw new IllegalStateError(this.#tooManyTasks());
      }
      this.#timeline.runNext(end);
    }
    this.#timeline.moveTo(end);
  }

  /**
   * Like `tick`, and lets all promise callbacks run before and after each task.
   *
   * It ends exactly `duration` after its call. Until then `run` does not move the
   * clock, and nor does a tick that ends later. It waits for a `hold`, and inside
   * `withVirtualTime` for real I/O.
   */
  tickAsync(duration: Duration = 0): Promise<void> {
    this.#checkNotHeld();
    return this.#drive({ end: this.#timeAfter(duration) });
  }

  /** Like `tickAsync`, until nothing is scheduled. */
  runAllAsync(): Promise<void> {
    this.#checkNotHeld();
    return this.#drive({ isReached: () => this.pendingCount === 0 });
  }

  /**
   * Calls `work` outside virtual time, and keeps the clock still until that has
   * settled. Use it for I/O that is slow, or that the clock cannot see.
   *
   * Holds may nest and overlap, and do not count towards `stallTimeout`. Moving
   * this clock from inside `work` throws `IllegalStateError`.
   *
   * @example
   * ```ts
   * import { SimpleTimeLimiter, sleep } from "@belay/concurrent";
   * import { withVirtualTime } from "@belay/concurrent/testing";
   * import { assertEquals } from "@std/assert";
   *
   * await withVirtualTime(async (clock) => {
   *   const slow = () => clock.hold(() => sleep(20)); // 20 ms of real time.
   *   await new SimpleTimeLimiter().callWithTimeout(slow, 1);
   *   assertEquals(clock.now(), 0);
   * });
   * ```
   *
   * @param work Runs on the real clock, with real timers and dates.
   * @returns The outcome of `work`.
   */
  hold<T>(work: () => T | PromiseLike<T>): Promise<T> {
    checkFunction("work", work);
    // The work leaves its test too, which may be on another clock than this one.
    const releases = [this.#driver, currentTest()?.driver].map((driver) =>
      driver?.realWork.hold()
    );
    return runHeld(this, work).finally(() => {
      for (const release of releases) release?.();
    });
  }

  /**
   * Runs `work` to its end, jumping to the next task whenever no promise
   * callback is left to run. Before a jump it waits for each `hold`, and inside
   * `withVirtualTime` for real I/O.
   *
   * @param work A task to start, or something that has been started. If the
   * run gives up on a task, the task's signal aborts.
   * @param options How long to wait, in real time, with nothing scheduled.
   * @returns The outcome of `work`. It rejects with `IllegalStateError` past
   * `stallTimeout` or `maxSteps`, saying what the work was waiting for.
   */
  run<T>(
    work: Task<T> | PromiseLike<T>,
    options: FakeRunOptions = {},
  ): Promise<T> {
    checkObject("options", options);
    this.#checkNotHeld();
    const { stallTimeout = DEFAULT_STALL_TIMEOUT } = options;
    const ms = toMillis("stallTimeout", stallTimeout);
    if (typeof work === "function") {
      return this.#run(() => submit(work), ms, true);
    }
    const future = toInput("work", work);
    return this.#run(() => future, ms, false);
  }

  async #run<T>(
    start: () => ListenableFuture<T>,
    stallTimeout: number,
    owned: boolean,
  ): Promise<T> {
    const awaited = new AwaitTracker();
    const tasks = track({ isTimed: false });
    const future = start();
    const stopListening = future.addListener(() => this.#driver.wake());
    try {
      const isReached = () => future.isDone();
      const ending = await this.#driver.drive({ isReached, stallTimeout });
      if (ending === "reached") return await future;
      const test = currentTest();
      const clocks = [this, test?.clock === this ? test.unrefClock : undefined];
      const waits = markRealSleeps(
        describeWaits(future, awaited.futures, tasks.traces(), clocks),
        this.pending().map(({ label }) => label),
      );
      throw new IllegalStateError(this.#whyStuck(ending, stallTimeout, waits));
    } catch (error) {
      if (owned) future.cancel(true, error);
      throw error;
    } finally {
      awaited.stop();
      tasks.stop();
      stopListening();
    }
  }

  async #drive(goal: Goal): Promise<void> {
    if (await this.#driver.drive(goal) === "reached") return;
    throw new IllegalStateError(this.#tooManyTasks());
  }

  #whyStuck(ending: Ending, stallTimeout: number, waits: string): string {
    if (ending === "stalled") {
      const io = this.#driver.realWork.describeHung();
      const problem =
        `Cannot finish the work: nothing was scheduled for ${stallTimeout} ms, and it ` +
        `is waiting for ${waits}${io && `, with real I/O pending: ${io}`}`;
      return `${clip(problem, 998 - STALL_ADVICE.length)}. ${STALL_ADVICE}`;
    }
    const problem = ending === "too many tasks"
      ? this.#tooManyTasks()
      : `Cannot finish the work: it has moved the clock over ${this.#driver.maxTicks} ` +
        "times. A higher maxSteps allows more.";
    return clip(`${problem} The work is waiting for ${waits}`, 1000);
  }

  #checkNotHeld(): void {
    if (!isInsideHold(this)) return;
    throw new IllegalStateError(
      "Cannot move the clock: the caller is inside its hold(), which keeps it still. " +
        "Move it before or after the hold",
    );
  }

  #tooManyTasks(): string {
    const next = clip(this.#timeline.tasks.first?.label() ?? "cancelled", 300);
    return `Cannot run more than ${this.#maxSteps} tasks in one call: ` +
      `the next is ${next}. A higher maxSteps allows more.`;
  }

  #timeAfter(duration: Duration): Instant {
    const ms = toMillis("duration", duration);
    if (ms === Infinity) refuse("duration", ms, "finite", RangeError);
    return after(this.#timeline.now, ms);
  }
}
