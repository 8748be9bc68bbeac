import { describe } from "./_describe.ts";
import { toInput } from "./_input.ts";
import { watch } from "./_listen.ts";
import { copyOutcome } from "./_settle.ts";
import { Wait } from "./abstract_future.ts";
import type { ListenableFuture } from "./future.ts";

/**
 * Shields a shared future from one consumer's cancellation.
 *
 * Cancelling the result leaves `input` alone and lets go of it. Cancelling
 * `input` still cancels the result.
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
  const source = toInput("input", input);
  if (source.isDone()) return source;
  const shield = new Wait<T>(() => describe(source));
  watch(shield, source, () => copyOutcome(shield, source));
  return shield;
}
