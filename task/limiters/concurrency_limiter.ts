import {
  checkCount,
  checkFunction,
  checkObject,
  checkScheduler,
} from "../../core/_check.ts";
import { refuseMisplaced } from "../../core/_misplaced.ts";
import { printObject } from "../../core/_show.ts";
import { type Duration, toMillis } from "../../core/duration.ts";
import type { ScheduledExecutor } from "../../core/executor.ts";
import { clockOf, isSystemClock, SYSTEM } from "../../core/system_scheduler.ts";
import type { Task, WaitOptions } from "../../core/task.ts";
import { boundWait, INSPECT, newFuture } from "../../future/engine/mod.ts";
import type { ListenableFuture } from "../../future/future.ts";
import {
  DEFAULTS,
  type Defaults,
  plainSettings,
  type Settings,
  toSettings,
} from "../engine/mod.ts";
import { PerClock } from "../rates/mod.ts";
import type { ValueOptions } from "../run_options.ts";
import { FutureWaiter } from "./_future_waiter.ts";
import { LimitedRun } from "./_limited_run.ts";
import { shutDown } from "./_shutdown.ts";
import { Slots } from "./_slots.ts";

/** Options for {@linkcode ConcurrencyLimiter}. */
export interface ConcurrencyLimiterOptions {
  /** How many tasks with the same `key` may run at once. Default: 1. */
  perKey?: number | undefined;
  /** How many tasks may wait; more get `RejectedError`. Default: no limit. */
  maxQueued?: number | undefined;
  /** How long a task may wait for a slot. Default: no limit. */
  queueTimeout?: Duration | undefined;
  /** Measures its times, unless a call has its own. Default: the system scheduler. */
  scheduler?: ScheduledExecutor | undefined;
}

/** Options for {@linkcode ConcurrencyLimiter.run}. */
export interface LimitedRunOptions<T> extends ValueOptions<T> {
  /** Tasks with the same key, compared as in a `Map`, share `perKey` slots. */
  key?: unknown;
}

/**
 * Runs at most so many tasks at once, and queues the rest in order. It is a
 * semaphore, and with one slot a mutex.
 *
 * A slot is held until its task has really ended, even past a timeout and its
 * grace. So the limit holds for work that ignores its signal too.
 *
 * Each test in virtual time has slots of its own, so tests can share a limiter.
 *
 * @example
 * ```ts
 * import { ConcurrencyLimiter, sleep } from "@belay/concurrent";
 * import { assertEquals } from "@std/assert";
 *
 * const limiter = new ConcurrencyLimiter(2);
 * const saves = ["ann", "ann", "bo"].map((key) =>
 *   limiter.run(({ signal }) => sleep(1, { signal }), { key })
 * );
 * // The second for "ann" waits for the first, and "bo" goes ahead of it.
 * assertEquals([limiter.runningCount, limiter.queuedCount], [2, 1]);
 * await Promise.all(saves);
 * ```
 */
export class ConcurrencyLimiter {
  readonly #slotsByClock: PerClock<Slots<LimitedRun>>;
  readonly #maxQueued: number;
  readonly #queueTimeout: number;
  readonly #defaults: Defaults;
  /** The setting on the system clock, which outlasts any change of the global timers. */
  #concurrency: number;
  #plain: Settings | undefined;
  /** The outcome of its shutdown, for each clock on which it has been shut down. */
  #shutdowns: WeakMap<ScheduledExecutor, Promise<void>> | undefined;

  /**
   * Makes a limiter with `concurrency` slots. Idle, it holds no resources.
   *
   * @throws {TypeError} If an argument or an option has the wrong type.
   * @throws {RangeError} If `concurrency` or `perKey` is not a whole number of 1
   * or more, `maxQueued` is not one of 0 or more, or `queueTimeout` is negative.
   */
  constructor(concurrency: number, options: ConcurrencyLimiterOptions = {}) {
    checkCount("concurrency", concurrency, 1);
    checkObject("options", options);
    refuseMisplaced("new ConcurrencyLimiter", options);
    const { perKey = 1, maxQueued = Infinity } = options;
    const { queueTimeout = Infinity, scheduler = SYSTEM } = options;
    checkCount("perKey", perKey, 1);
    checkCount("maxQueued", maxQueued, 0);
    checkScheduler(scheduler);
    this.#concurrency = concurrency;
    this.#slotsByClock = new PerClock<Slots<LimitedRun>>(
      () => new Slots(this.#concurrency, perKey),
      (slots) => slots.isBusy,
    );
    this.#maxQueued = maxQueued;
    this.#queueTimeout = toMillis("queueTimeout", queueTimeout);
    this.#defaults = { ...DEFAULTS, scheduler };
  }

  /**
   * The slots on the limiter's clock. They are not looked up by a call's own
   * `scheduler`, since such a call would get separate slots and exceed the limit.
   */
  get #slots(): Slots<LimitedRun> {
    const clock = clockOf(this.#defaults.scheduler);
    const slots = this.#slotsByClock.get(clock);
    if (slots.size !== this.#concurrency && isSystemClock(clock)) {
      slots.resize(this.#concurrency);
    }
    return slots;
  }

  /**
   * How many tasks may run at once. Raising it starts queued tasks. Lowering it
   * stops none: new tasks wait until enough of the running ones have ended. A
   * change that is made inside `withVirtualTime` holds for that test alone.
   *
   * @throws {TypeError} If it is set to anything but a number.
   * @throws {RangeError} If that is not a whole number of 1 or more.
   */
  get concurrency(): number {
    return this.#slots.size;
  }

  set concurrency(concurrency: number) {
    checkCount("concurrency", concurrency, 1);
    if (isSystemClock(clockOf(this.#defaults.scheduler))) {
      this.#concurrency = concurrency;
    }
    this.#slots.resize(concurrency);
  }

  /** How many tasks hold a slot. */
  get runningCount(): number {
    return this.#slots.holders.size;
  }

  /** How many tasks wait for one. */
  get queuedCount(): number {
    return this.#slots.queuedCount;
  }

  /**
   * Runs `task` as soon as there is a slot for it, which may be at once.
   *
   * @param task The work.
   * @param options Its key, and what stops it. `timeout` counts from its start.
   * An abort takes it off the queue.
   * @returns Its value, once it has ended. It rejects with `RejectedError` if the
   * queue is full or the limiter has been shut down, and with `TimeoutError` past
   * `queueTimeout`.
   * @throws {TypeError} If an argument or an option has the wrong type.
   * @throws {RangeError} If a duration is negative.
   */
  run<T>(task: Task<T>, options?: LimitedRunOptions<T>): Promise<T> {
    checkFunction("task", task);
    const settings = options === undefined
      ? this.#plain = plainSettings(this.#defaults, this.#plain)
      : toSettings(options, this.#defaults);
    if (options) refuseMisplaced("ConcurrencyLimiter.run", options);
    const run = new LimitedRun(task, settings, options?.key, this.#slots);
    if (this.#shutdowns?.has(clockOf(this.#defaults.scheduler))) {
      return run.submitTooLate() as Promise<T>;
    }
    return run.submit(this.#maxQueued, this.#queueTimeout) as Promise<T>;
  }

  /**
   * Waits until no task runs or is queued.
   *
   * @param options Bounds on the wait. Giving up the wait stops no task.
   * @returns A future that succeeds once the limiter is idle, which may be at once.
   * @throws {TypeError} If an option has the wrong type.
   * @throws {RangeError} If `timeout` is negative.
   */
  awaitIdle(options: WaitOptions = {}): ListenableFuture<void> {
    checkObject("options", options);
    refuseMisplaced("ConcurrencyLimiter.awaitIdle", options);
    const { timeout, signal, scheduler = this.#defaults.scheduler } = options;
    const slots = this.#slots;
    const future = newFuture<void>({
      describe: () =>
        `a limiter to be idle (${slots.holders.size} running, ${slots.queuedCount} queued)`,
    });
    boundWait(future, { timeout, signal, scheduler }, () => {
      const waiter = new FutureWaiter(future, () => stopWaiting());
      const stopWaiting = slots.whenIdle(() => waiter.succeed());
      waiter.watch();
    });
    return future;
  }

  /**
   * Refuses new tasks for good, and waits for those that run or are queued. A
   * later `run` rejects with a `RejectedError` whose `reason` is `"drained"`.
   *
   * A shutdown inside `withVirtualTime` holds for that test alone.
   *
   * @example
   * ```ts
   * import { ConcurrencyLimiter, RejectedError, sleep } from "@belay/concurrent";
   * import { assertEquals, assertRejects } from "@std/assert";
   *
   * const mails = new ConcurrencyLimiter(1);
   * const sent: string[] = [];
   * for (const to of ["ann", "bo"]) {
   *   mails.run(({ signal }) => sleep(1, { signal }).then(() => sent.push(to)));
   * }
   * await mails.shutdown({ timeout: { seconds: 10 } });
   * assertEquals(sent, ["ann", "bo"]);
   * await assertRejects(() => mails.run(() => {}), RejectedError);
   * ```
   *
   * @param options When `timeout` passes, the queued tasks are refused too, and
   * the running ones are stopped with a `TimeoutError`. Default: no limit.
   * @returns A promise that fulfils once no task is left. After a timeout, it
   * waits for the stopped tasks within their `grace`, and rejects with that
   * error, which names them. Every call gives the outcome of the first.
   * @throws {TypeError} If an option has the wrong type.
   * @throws {RangeError} If `timeout` is negative.
   */
  shutdown(options: { timeout?: Duration | undefined } = {}): Promise<void> {
    checkObject("options", options);
    refuseMisplaced("ConcurrencyLimiter.shutdown", options);
    const { timeout = Infinity } = options;
    const ms = toMillis("timeout", timeout);
    const clock = clockOf(this.#defaults.scheduler);
    const shutdowns = this.#shutdowns ??= new WeakMap();
    if (!shutdowns.has(clock)) {
      shutdowns.set(clock, shutDown(this.#slots, clock, ms));
    }
    return shutdowns.get(clock)!;
  }

  /** @ignore @internal */
  [INSPECT](): string {
    return printObject("ConcurrencyLimiter", {
      concurrency: this.concurrency,
      perKey: this.#slots.perKey,
      maxQueued: this.#maxQueued,
      queueTimeout: this.#queueTimeout,
      running: this.runningCount,
      queued: this.queuedCount,
    });
  }
}
