import { ownFuture, toInput } from "./engine/mod.ts";
import type { ListenableFuture } from "./future.ts";

/**
 * Gives any `PromiseLike` as a future.
 *
 * Cancelling the future calls the input's `cancel` method, if it has one. A
 * native promise has none, so its work goes on.
 *
 * @example
 * ```ts
 * import { toFuture } from "@belay/concurrent/future";
 * import { assertEquals } from "@std/assert";
 *
 * const future = toFuture(Promise.resolve(1));
 * await future;
 * assertEquals(future.peek(), { status: "fulfilled", value: 1 });
 * ```
 *
 * @param input A promise, a thenable or a future.
 * @returns `input` itself if it is a listenable future of this library.
 */
export function toFuture<T>(input: PromiseLike<T>): ListenableFuture<T> {
  return ownFuture(input)
    ? input as ListenableFuture<T>
    : toInput("input", input);
}
