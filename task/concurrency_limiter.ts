import {
  type AsyncContext,
  captureContext,
  runInContext,
} from "../core/_async_context.ts";
import {
  checkCount,
  checkFunction,
  checkObject,
  checkScheduler,
} from "../core/_check.ts";
import { newContext } from "../core/_task_context.ts";
import { type Duration, toMillis } from "../core/duration.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { SYSTEM } from "../core/system_scheduler.ts";
import type { Task } from "../core/task.ts";
import { Call } from "./_call.ts";
import { listJobs } from "./_job.ts";
import type { Link } from "./_linked_list.ts";
import { type Settings, toSettings } from "./_settings.ts";
import { type Claim, Slots } from "./_slots.ts";
import { RejectedError } from "./rejected_error.ts";
import type { ValueOptions } from "./run_options.ts";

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

class Run extends Call<unknown> implements Claim {
  readonly key: unknown;
  link: Link<this> | undefined;
  readonly #slots: Slots<Run>;
  readonly #task: Task<unknown>;
  #context: AsyncContext;

  constructor(
    task: Task<unknown>,
    settings: Settings,
    key: unknown,
    slots: Slots<Run>,
  ) {
    super(settings);
    this.key = key;
    this.#slots = slots;
    this.#task = task;
  }

  static start(run: Run): void {
    if (run.begin()) run.run(run.#task, newContext(run));
  }

  wait(queueTimeout: number): void {
    this.#context = captureContext();
    this.limit(queueTimeout, Run.#describeWait);
    if (!this.stopped) this.#slots.enqueue(this);
  }

  static #describeWait(run: Run): string {
    return `a slot for ${run}, held by ${listJobs(run.#slots.holders)}`;
  }

  onGranted(): void {
    // The slot may have been freed by the very abort that is to stop this task.
    this.heedRoot();
    runInContext(this.#context, Run.start, this);
  }

  protected override onStop(): void {
    this.#slots.withdraw(this);
  }

  protected override onGone(): void {
    this.#slots.release(this);
  }
}

/**
 * Runs at most so many tasks at once, and queues the rest in order.
 *
 * A slot is held until its task has really ended, even past a timeout and its
 * grace. So the limit holds for work that ignores its signal too.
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
  readonly #slots: Slots<Run>;
  readonly #maxQueued: number;
  readonly #queueTimeout: number;
  readonly #scheduler: ScheduledExecutor;

  /** Makes a limiter with `concurrency` slots. Idle, it holds no resources. */
  constructor(concurrency: number, options: ConcurrencyLimiterOptions = {}) {
    checkCount("concurrency", concurrency, 1);
    checkObject("options", options);
    const { perKey = 1, maxQueued = Infinity } = options;
    const { queueTimeout = Infinity, scheduler = SYSTEM } = options;
    checkCount("perKey", perKey, 1);
    checkCount("maxQueued", maxQueued, 0);
    checkScheduler(scheduler);
    this.#slots = new Slots(concurrency, perKey);
    this.#maxQueued = maxQueued;
    this.#queueTimeout = toMillis("queueTimeout", queueTimeout);
    this.#scheduler = scheduler;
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
   * queue is full, and with `TimeoutError` past `queueTimeout`.
   */
  run<T>(task: Task<T>, options: LimitedRunOptions<T> = {}): Promise<T> {
    checkFunction("task", task);
    const slots = this.#slots;
    const settings = toSettings(task, options, this.#scheduler);
    const run = new Run(task, settings, options.key, slots);
    if (run.admit()) this.#place(run);
    return run.promise as Promise<T>;
  }

  #place(run: Run): void {
    const slots = this.#slots;
    if (!slots.mustWait(run.key)) {
      slots.take(run);
      Run.start(run);
    } else if (slots.queuedCount < this.#maxQueued) {
      run.wait(this.#queueTimeout);
    } else {
      run.abort(
        new RejectedError(
          `Cannot run ${run}: the queue is full (maxQueued is ${this.#maxQueued})`,
        ),
      );
    }
  }
}
