import { identify } from "../core/_identify.ts";
import { IllegalStateError } from "../core/errors.ts";

/**
 * A task was refused and never started, because a queue was full or an upstream
 * could not take it. Its `reason` says which.
 *
 * @example
 * ```ts
 * import { ConcurrencyLimiter, RejectedError, sleep } from "@belay/concurrent";
 * import { assertRejects } from "@std/assert";
 *
 * const limiter = new ConcurrencyLimiter(1, { maxQueued: 0 });
 * const first = limiter.run(() => sleep(1));
 * await assertRejects(() => limiter.run(() => {}), RejectedError);
 * await first;
 * ```
 */
export class RejectedError extends IllegalStateError {
  static {
    identify(this, "RejectedError");
  }

  /**
   * Why the call was refused. Every refusal by the library has one of these:
   *
   * - `"full"`: there was no room in its queue, or it lost its place to a higher priority.
   * - `"late"`: it spent half of its time waiting for a turn.
   * - `"paused"`: the server has asked for a pause that is too long for it to wait out.
   * - `"down"`: the circuit breaker is open for calls like it.
   * - `"drained"`: its limiter has been shut down, or it needed an attempt after its `drain`
   *   signal had aborted. Such a call may have made earlier attempts, and the last one's
   *   error is then the `cause`.
   */
  declare readonly reason?: "full" | "late" | "paused" | "down" | "drained";

  /** Makes an error, which has a `reason` only if `options` gives one. */
  constructor(
    message?: string,
    options?: ErrorOptions & { reason?: RejectedError["reason"] },
  ) {
    super(message, options);
    if (options?.reason !== undefined) this.reason = options.reason;
  }
}
