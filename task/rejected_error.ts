import { identify } from "../core/_identify.ts";
import { IllegalStateError } from "../core/errors.ts";

/**
 * A task was refused and never started, because a queue was full or an upstream
 * could not take it.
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
}
