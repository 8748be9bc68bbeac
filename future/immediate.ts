import type { ListenableFuture } from "./future.ts";
import { SettableFuture } from "./settable_future.ts";

/**
 * A future that has succeeded. If `value` is a promise, the future takes that
 * promise's outcome instead.
 *
 * @example
 * ```ts
 * import { getDone, immediateFuture } from "@belay/concurrent/future";
 * import { assertEquals } from "@std/assert";
 *
 * assertEquals(getDone(immediateFuture(1)), 1);
 * ```
 *
 * @param value Its value.
 * @returns The future.
 */
export function immediateFuture<T>(
  value: T | PromiseLike<T>,
): ListenableFuture<T> {
  const future = new SettableFuture<T>();
  future.set(value);
  return future;
}

/**
 * A future that has succeeded with no value.
 *
 * @example
 * ```ts
 * import { immediateVoidFuture } from "@belay/concurrent/future";
 * import { assert } from "@std/assert";
 *
 * assert(immediateVoidFuture().isDone());
 * ```
 *
 * @returns The future.
 */
export function immediateVoidFuture(): ListenableFuture<void> {
  return immediateFuture(undefined);
}

/**
 * A future that has failed. Like `Promise.reject`, it is an unhandled
 * rejection unless something observes it.
 *
 * @example
 * ```ts
 * import { immediateFailedFuture } from "@belay/concurrent/future";
 * import { assertRejects } from "@std/assert";
 *
 * await assertRejects(() => immediateFailedFuture(new URIError()), URIError);
 * ```
 *
 * @param error Its failure, which may be any value.
 * @returns The future.
 */
export function immediateFailedFuture<T = never>(
  error: unknown,
): ListenableFuture<T> {
  const future = new SettableFuture<T>();
  future.setException(error);
  return future;
}

/**
 * A future that has been cancelled.
 *
 * @example
 * ```ts
 * import { immediateCancelledFuture } from "@belay/concurrent/future";
 * import { assert } from "@std/assert";
 *
 * assert(immediateCancelledFuture().isCancelled());
 * ```
 *
 * @returns The future.
 */
export function immediateCancelledFuture<T = never>(): ListenableFuture<T> {
  const future = new SettableFuture<T>();
  future.cancel(false);
  return future;
}
