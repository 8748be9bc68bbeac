import {
  checkCount,
  checkObject,
  checkScheduler,
  checkSignal,
  refuse,
} from "../core/_check.ts";
import { type Duration, toMillis, toPositiveMillis } from "../core/duration.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { clockOf, SYSTEM } from "../core/system_scheduler.ts";
import { boundWait, newFuture } from "../future/engine/mod.ts";
import type { ListenableFuture } from "../future/future.ts";
import { immediateVoidFuture } from "../future/immediate.ts";
import type { Rate } from "./_pace.ts";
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

function checkUpTo(name: string, count: number, max: number): void {
  checkCount(name, count, 1);
  if (count > max) refuse(name, count, `at most ${max}`, RangeError);
}

/**
 * Grants permits at an even rate, in the order asked.
 *
 * No span shorter than `per` ever holds more than `permits`, however late a
 * timer is. A large request is paid for by the wait of the next, and a waiter
 * that leaves costs the others nothing.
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
  // Each test under virtual time has a clock, and so a queue, of its own.
  readonly #queues = new WeakMap<ScheduledExecutor, PermitQueue>();
  /** A finished future never changes, so one serves all that need no wait. */
  readonly #granted: ListenableFuture<void> = immediateVoidFuture();

  /** Makes a limiter of `permits` in each `per`. Idle, it holds no timer. */
  constructor(
    permits: number,
    per: Duration,
    options: RateLimiterOptions = {},
  ) {
    checkUpTo("permits", permits, Number.MAX_SAFE_INTEGER);
    const ms = toPositiveMillis("per", per);
    if (ms === Infinity) refuse("per", ms, "finite", RangeError);
    checkObject("options", options);
    const { burst = 1, scheduler = SYSTEM } = options;
    checkUpTo("burst", burst, permits);
    checkScheduler(scheduler);
    this.#rate = { permits, per: ms, burst };
    this.#scheduler = scheduler;
  }

  /**
   * Waits for permits.
   *
   * @param options How many, and bounds on the wait.
   * @returns A future that succeeds once they are granted, which may be at once.
   * Cancelling it gives up the wait.
   */
  acquire(options: AcquireOptions = {}): ListenableFuture<void> {
    checkObject("options", options);
    const { permits: count = 1, signal, timeout = Infinity } = options;
    checkUpTo("permits", count, this.#rate.permits);
    checkSignal(signal);
    const ms = toMillis("timeout", timeout);
    const queue = this.#queue();
    if (!signal?.aborted && queue.tryTake(count)) return this.#granted;
    const { permits, per } = this.#rate;
    const future = newFuture<void>({
      describe: () => `a permit (${permits} in ${per} ms)`,
    });
    const bounds = { signal, timeout: ms, scheduler: queue.clock };
    boundWait(future, bounds, () => queue.add({ future, count, signal }));
    return future;
  }

  /**
   * Takes permits if that needs no wait, and nobody else is waiting.
   *
   * @param permits How many. Default: 1.
   * @returns Whether it took them.
   */
  tryAcquire(permits = 1): boolean {
    checkUpTo("permits", permits, this.#rate.permits);
    return this.#queue().tryTake(permits);
  }

  #queue(): PermitQueue {
    const clock = clockOf(this.#scheduler);
    let queue = this.#queues.get(clock);
    if (!queue) {
      this.#queues.set(clock, queue = new PermitQueue(this.#rate, clock));
    }
    return queue;
  }
}
