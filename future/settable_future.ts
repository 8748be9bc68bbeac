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
   * Makes this future succeed. If `value` is a promise, this future takes that
   * promise's outcome, as with `setFuture`.
   *
   * @returns `false` if this future is done, or already follows another.
   */
  override set(value: T | PromiseLike<T>): boolean {
    return super.set(value);
  }

  /**
   * Makes this future fail with `error`, which may be any value.
   *
   * @returns `false` if this future is done, or already follows another.
   */
  override setException(error: unknown): boolean {
    return super.setException(error);
  }

  /**
   * Makes this future follow `future`, that is, take its outcome. Cancelling
   * either future cancels the other. If this future is already cancelled,
   * `future` is cancelled now. A future that follows itself fails with
   * `TypeError`.
   *
   * @returns `false` if this future is done, or already follows another.
   */
  override setFuture(future: PromiseLike<T>): boolean {
    return super.setFuture(future);
  }
}
