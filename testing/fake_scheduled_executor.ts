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
import { track } from "../task/engine/mod.ts";
import { AwaitTracker } from "./_awaited.ts";
import { DEFAULT_MAX_STEPS, Driver, type Goal } from "./_driver.ts";
import { after, type Instant } from "./_instant.ts";
import { checkSeed, randomStream } from "./_random.ts";
import { describeWaits } from "./_stuck.ts";
import { type FakeTask, Timeline, WAS_USED } from "./_timeline.ts";

/** Options for {@linkcode FakeScheduledExecutor}. */
export interface FakeSchedulerOptions {
  /** The time to start at. Default: 0. */
  now?: number | undefined;
  /** Shuffles tasks that are due together, and varies jitter, repeatably. */
  seed?: number | undefined;
  /** How many tasks one call may run before it gives up. Default: 100,000. */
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
    const nextTie = seed === undefined ? () => count++ : randomStream(seed);
    this.#timeline = new Timeline(now, nextTie);
    this.#driver = new Driver(this.#timeline, maxSteps);
    this.#nextRandom = randomStream(-1 - (seed ?? 0));
    this.#maxSteps = maxSteps;
  }

  /** How many tasks are scheduled. */
  get pendingCount(): number {
    return this.#timeline.tasks.size;
  }

  /** The scheduled tasks, in the order in which they will run. */
  pending(): { due: number; label: string }[] {
    return [...this.#timeline.tasks]
      .map((entry) => ({ due: entry.rank, label: entry.label() }));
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
   * included. No promise callback runs meanwhile.
   *
   * @throws {IllegalStateError} Past `maxSteps`.
   */
  tick(duration: Duration = 0): void {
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
   * clock, and nor does a tick that ends later.
   */
  tickAsync(duration: Duration = 0): Promise<void> {
    return this.#drive({ end: this.#timeAfter(duration) });
  }

  /** Like `tickAsync`, until nothing is scheduled. */
  runAllAsync(): Promise<void> {
    return this.#drive({ isReached: () => this.#timeline.tasks.size === 0 });
  }

  /**
   * Runs `work` to its end, jumping to the next task whenever no promise
   * callback is left to run. It does not wait for real I/O before it jumps.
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
    const { stallTimeout = 1000 } = options;
    const patience = toMillis("stallTimeout", stallTimeout);
    if (typeof work === "function") {
      return this.#run(() => submit(work), patience, true);
    }
    const future = toInput("work", work);
    return this.#run(() => future, patience, false);
  }

  async #run<T>(
    start: () => ListenableFuture<T>,
    patience: number,
    owned: boolean,
  ): Promise<T> {
    const awaited = new AwaitTracker();
    const tasks = track({ isTimed: false });
    const future = start();
    const stopListening = future.addListener(() => this.#driver.wake());
    try {
      const isReached = () => future.isDone();
      const ending = await this.#driver.drive({ isReached, patience });
      if (ending === "reached") return await future;
      const waits = describeWaits(
        future,
        awaited.futures,
        tasks.traces(),
        this,
      );
      const problem = ending === "stalled"
        ? `Cannot finish the work: nothing was scheduled for ${patience} ms, and it`
        : ending === "too many tasks"
        ? `${this.#tooManyTasks()} The work`
        : `Cannot finish the work: it has moved the clock over ${this.#driver.maxTicks} ` +
          "times. A higher maxSteps allows more. The work";
      throw new IllegalStateError(
        clip(`${problem} is waiting for ${waits}`, 1000),
      );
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
