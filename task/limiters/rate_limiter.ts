import {
  checkCount,
  checkObject,
  checkScheduler,
  checkSignal,
} from "../../core/_check.ts";
import { refuseMisplaced } from "../../core/_misplaced.ts";
import { printObject } from "../../core/_show.ts";
import { type Duration, toMillis } from "../../core/duration.ts";
import type { ScheduledExecutor } from "../../core/executor.ts";
import { clockOf, SYSTEM } from "../../core/system_scheduler.ts";
import {
  boundWait,
  INSPECT,
  newFinishedFuture,
  newFuture,
} from "../../future/engine/mod.ts";
import type { ListenableFuture } from "../../future/future.ts";
import { markAsQueuePlace } from "../engine/mod.ts";
import { perClockOfTimers, type Rate, toRate } from "../rates/mod.ts";
import { PermitQueue } from "./_permit_queue.ts";

/** Options for {@linkcode RateLimiter}. */
export interface RateLimiterOptions {
  /** How many may go together after idleness, at most `permits`. Default: 1. */
  burst?: number | undefined;
  /** Its clock. Default: the system scheduler. */
  scheduler?: ScheduledExecutor | undefined;
}

/** Options for {@linkcode RateLimiter.acquire}. A task's context fits. */
export interface AcquireOptions {
  /** How many to take, at most the limiter's `permits`. Default: 1. */
  permits?: number | undefined;
  /** Fails the wait with `signal.reason` when it aborts. */
  signal?: AbortSignal | null | undefined;
  /** Fails the wait with `TimeoutError` after this long. Default: never. */
  timeout?: Duration | undefined;
}

/**
 * Grants permits at an even rate, in the order asked.
 *
 * No span shorter than `per` ever holds more than `permits`, however late a
 * timer is. A request for many permits is not delayed by its own size. The
 * request after it waits longer instead. A waiter that leaves takes no permit. A timer
 * that is up to 25 ms late is made up for, so a high rate comes in small batches.
 *
 * Do not wait for a permit inside an attempt that has a time limit: the wait
 * uses up the limit, and the attempt fails although the server is healthy. Do
 * not take permits from two limiters in turn either, since the second wait
 * bunches up what the first had spread out. `Upstream` gets both cases right.
 *
 * @example
 * ```ts
 * import { RateLimiter } from "@belay/concurrent/task";
 * import { withVirtualTime } from "@belay/concurrent/testing";
 * import { assertEquals } from "@std/assert";
 *
 * const rate = new RateLimiter(10, { seconds: 1 });
 * await withVirtualTime(async (clock) => {
 *   for (let i = 0; i < 4; i++) await rate.acquire();
 *   assertEquals(clock.now(), 300);
 * });
 * ```
 */
export class RateLimiter {
  readonly #rate: Rate;
  readonly #scheduler: ScheduledExecutor;
  readonly #queues = perClockOfTimers(
    (clock) => new PermitQueue(this.#rate, clock),
    (queue) => queue.size > 0,
  );
  /** A finished future never changes, so one serves all that need no wait. */
  readonly #granted: ListenableFuture<void> = newFinishedFuture();

  /**
   * Makes a limiter of `permits` in each `per`. Idle, it holds no timer.
   *
   * @throws {TypeError} If an argument or an option has the wrong type.
   * @throws {RangeError} If `permits` is not a safe integer of 1 or more, `burst`
   * is not one from 1 to `permits`, or `per` is not finite and above zero.
   */
  constructor(
    permits: number,
    per: Duration,
    options: RateLimiterOptions = {},
  ) {
    checkObject("options", options);
    refuseMisplaced("new RateLimiter", options);
    const { burst, scheduler = SYSTEM } = options;
    checkScheduler(scheduler);
    this.#rate = toRate(permits, per, burst);
    this.#scheduler = scheduler;
  }

  /**
   * Waits for permits.
   *
   * @param options How many, and bounds on the wait.
   * @returns A future that succeeds once they are granted, which may be at once.
   * Cancelling it gives up the wait.
   * @throws {TypeError} If an option has the wrong type.
   * @throws {RangeError} If `permits` is not a whole number from 1 to the
   * limiter's `permits`, or `timeout` is negative.
   */
  acquire(options: AcquireOptions = {}): ListenableFuture<void> {
    checkObject("options", options);
    refuseMisplaced("RateLimiter.acquire", options);
    const { permits: count = 1, signal, timeout = Infinity } = options;
    this.#checkPermits(count);
    checkSignal(signal);
    const ms = toMillis("timeout", timeout);
    const queue = this.#queue();
    if (!signal?.aborted && queue.tryTake(count)) return this.#granted;
    return this.#wait(queue, count, signal, ms);
  }

  #wait(
    queue: PermitQueue,
    count: number,
    signal: AbortSignal | null | undefined,
    timeout: number,
  ): ListenableFuture<void> {
    const { permits, per } = this.#rate;
    const future = newFuture<void>({
      describe: () => `a permit (${permits} in ${per} ms)`,
    });
    markAsQueuePlace(future);
    const bounds = { signal, timeout, scheduler: queue.scheduler };
    boundWait(future, bounds, () => queue.add(future, count, signal));
    return future;
  }

  /**
   * Takes permits if that needs no wait, and nobody else is waiting.
   *
   * @param permits How many. Default: 1.
   * @returns Whether it took them.
   * @throws {TypeError} If `permits` is not a number.
   * @throws {RangeError} If `permits` is not a whole number from 1 to the
   * limiter's `permits`.
   */
  tryAcquire(permits = 1): boolean {
    this.#checkPermits(permits);
    return this.#queue().tryTake(permits);
  }

  /** @ignore @internal */
  [INSPECT](): string {
    return printObject("RateLimiter", {
      ...this.#rate,
      queued: this.#queue().size,
    });
  }

  #checkPermits(count: number): void {
    checkCount("permits", count, 1);
    if (count > this.#rate.permits) {
      throw new RangeError(
        `Cannot acquire ${count} permits: the limit is ${this.#rate.permits}`,
      );
    }
  }

  #queue(): PermitQueue {
    return this.#queues.get(clockOf(this.#scheduler));
  }
}
