import { checkScheduler } from "../core/_check.ts";
import { timeoutError } from "../core/_make_error.ts";
import { type Duration, toMillis } from "../core/duration.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { SYSTEM } from "../core/system_scheduler.ts";
import { describe } from "./_describe.ts";
import { toInput } from "./_input.ts";
import {
  cancelThenable,
  consume,
  copyOutcome,
  fail,
  passCancel,
} from "./_settle.ts";
import {
  DONE,
  FLAGS,
  type Listener,
  NEXT,
  NOTIFY,
  PREV,
  type State,
  unlink,
} from "./_state.ts";
import { TimedFuture } from "./_timed_future.ts";
import type { ListenableFuture } from "./future.ts";

class Timeout<T> extends TimedFuture<T> implements Listener {
  [PREV]: Listener | undefined;
  [NEXT]: Listener | undefined;
  #input: State | undefined;
  readonly #ms: number;

  constructor(input: State, ms: number) {
    super();
    this.#input = input;
    this.#ms = ms;
    consume(input, this);
  }

  [NOTIFY](input: State): void {
    copyOutcome(this, input);
  }

  protected expire(): void {
    const input = this.#input;
    if (!input || input[FLAGS] & DONE) return;
    const error = timeoutError(this.#ms, describe(input));
    if (fail(this, error)) cancelThenable(input, true, error);
  }

  protected override afterDone(): void {
    const input = this.#input!;
    this.#input = undefined;
    unlink(input, this);
    passCancel(this, input);
    super.afterDone();
  }

  protected override pendingToString(): string {
    return `withTimeout(${this.#ms} ms) <- ${describe(this.#input!)}`;
  }
}

/**
 * Gives the outcome of `input`, or fails with `TimeoutError` if that takes too
 * long. `input` is then cancelled, and its task's signal aborts with that error.
 *
 * Cancelling the result cancels `input`, and the other way round.
 *
 * @example
 * ```ts
 * import { sleep, TimeoutError, withTimeout } from "@belay/concurrent/future";
 * import { assert, assertRejects } from "@std/assert";
 *
 * const slow = sleep({ hours: 1 });
 * await assertRejects(() => withTimeout(slow, 5), TimeoutError);
 * assert(slow.isCancelled());
 * ```
 *
 * @param input The future to wait for.
 * @param timeout The limit, counted from this call.
 * @param scheduler Measures the limit. Default: the system scheduler.
 * @returns The limited future.
 */
export function withTimeout<T>(
  input: PromiseLike<T>,
  timeout: Duration,
  scheduler: ScheduledExecutor = SYSTEM,
): ListenableFuture<T> {
  const ms = toMillis("timeout", timeout);
  checkScheduler(scheduler);
  const future = new Timeout<T>(toInput("input", input), ms);
  future.arm(scheduler, ms);
  return future;
}
