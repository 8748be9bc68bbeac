import { AbstractFuture } from "./engine/mod.ts";

/**
 * A future that you complete by hand. The first outcome stands.
 *
 * @example
 * ```ts
 * import { SettableFuture } from "@belay/concurrent/future";
 * import { assertEquals } from "@std/assert";
 *
 * const future = new SettableFuture<number>();
 * assertEquals(future.set(1), true);
 * assertEquals(future.set(2), false);
 * assertEquals(await future, 1);
 * ```
 *
 * @typeParam T The type of the value.
 */
export class SettableFuture<T> extends AbstractFuture<T> {
  /**
   * Makes it succeed. A thenable is followed, as by `setFuture`.
   *
   * @returns `false` if it is done or follows another future already.
   */
  override set(value: T | PromiseLike<T>): boolean {
    return super.set(value);
  }

  /**
   * Makes it fail with `error`, which may be any value.
   *
   * @returns `false` if it is done or follows another future already.
   */
  override setException(error: unknown): boolean {
    return super.setException(error);
  }

  /**
   * Makes it take the outcome of `future`. Cancelling either cancels the
   * other, even if this one was cancelled before the call.
   *
   * @returns `false` if it is done or follows another future already.
   */
  override setFuture(future: PromiseLike<T>): boolean {
    return super.setFuture(future);
  }
}
