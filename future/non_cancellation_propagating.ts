import {
  copyOutcome,
  describe,
  newFuture,
  toInput,
  watch,
} from "./engine/mod.ts";
import type { ListenableFuture } from "./future.ts";
import { toFuture } from "./to_future.ts";

/**
 * Shields a shared future from one consumer's cancellation.
 *
 * Cancelling the result does not cancel `input`, and stops listening to it.
 * Cancelling `input` still cancels the result.
 *
 * @example
 * ```ts
 * import {
 *   nonCancellationPropagating,
 *   SettableFuture,
 * } from "@belay/concurrent/future";
 * import { assertEquals } from "@std/assert";
 *
 * const shared = new SettableFuture<string>();
 * nonCancellationPropagating(shared).cancel();
 * assertEquals(shared.isDone(), false);
 * ```
 *
 * @param input The future to shield.
 * @returns A future with the same outcome.
 */
export function nonCancellationPropagating<T>(
  input: PromiseLike<T>,
): ListenableFuture<T> {
  const future = toFuture(input);
  if (future.isDone()) return future;
  const source = toInput("input", future);
  const shield = newFuture<T>({ describe: () => describe(source) });
  watch(shield, source, () => copyOutcome(shield, source));
  return shield;
}
