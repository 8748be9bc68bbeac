import { checkObject, checkScheduler, checkSignal } from "../core/_check.ts";
import { refuseMisplaced } from "../core/_misplaced.ts";
import { type Duration, toMillis } from "../core/duration.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { SYSTEM } from "../core/system_scheduler.ts";
import {
  newFuture,
  type Producer,
  setTimer,
  succeed,
  whenAborted,
} from "./engine/mod.ts";
import type { ListenableFuture } from "./future.ts";

class Sleep implements Producer {
  readonly #ms: number;

  constructor(ms: number) {
    this.#ms = ms;
  }

  describe(): string {
    return `sleep(${this.#ms} ms)`;
  }
}

/**
 * Options for {@linkcode sleep}. You can pass a task's context as these
 * options.
 */
export interface SleepOptions {
  /** Measures the delay. Default: the system scheduler. */
  scheduler?: ScheduledExecutor | undefined;
  /** Fails the sleep with `signal.reason` when it aborts. */
  signal?: AbortSignal | null | undefined;
}

/**
 * A future that succeeds after a delay. Cancelling it clears the timer.
 *
 * @example
 * ```ts
 * import { sleep } from "@belay/concurrent/future";
 * import { FakeScheduledExecutor } from "@belay/concurrent/testing";
 * import { assert } from "@std/assert";
 *
 * const scheduler = new FakeScheduledExecutor();
 * const nap = sleep({ minutes: 20 }, { scheduler });
 * scheduler.tick({ minutes: 20 });
 * assert(nap.isDone());
 * ```
 *
 * @param delay How long to sleep.
 * @param options The scheduler, and a signal that ends the sleep early.
 * @returns The future.
 */
export function sleep(
  delay: Duration,
  options: SleepOptions = {},
): ListenableFuture<void> {
  const ms = toMillis("delay", delay);
  checkObject("options", options);
  refuseMisplaced("sleep", options);
  const { scheduler = SYSTEM, signal } = options;
  checkScheduler(scheduler);
  checkSignal(signal);
  const future = newFuture<void>(new Sleep(ms));
  whenAborted(future, signal);
  setTimer(future, scheduler, ms, succeed);
  return future;
}
