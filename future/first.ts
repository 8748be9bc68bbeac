import { aggregate } from "./_aggregate.ts";
import {
  errorOf,
  hasSucceeded,
  isDone,
  raise,
  toInputs,
} from "./engine/mod.ts";
import type { ListenableFuture } from "./future.ts";

/**
 * Gives the outcome of the first input to be done, and cancels the losers.
 *
 * Cancelling the result cancels every input. To keep one running, pass it
 * through `nonCancellationPropagating`.
 *
 * @example
 * ```ts
 * import { firstCompleted, immediateFuture, sleep } from "@belay/concurrent/future";
 * import { assert, assertEquals } from "@std/assert";
 *
 * const slow = sleep({ hours: 1 });
 * assertEquals(await firstCompleted([slow, immediateFuture("hare")]), "hare");
 * assert(slow.isCancelled());
 * ```
 *
 * @param inputs The futures to race.
 * @returns A future with the winner's outcome.
 * @throws {TypeError} If there are no inputs.
 */
export function firstCompleted<F extends PromiseLike<unknown>>(
  inputs: Iterable<F>,
): ListenableFuture<Awaited<F>> {
  return aggregate(toInputs(inputs), {
    label: "firstCompleted",
    isDecisive: isDone,
    cancelsRest: true,
    onAll() {
      throw new TypeError("Cannot accept inputs: [] is empty");
    },
  });
}

/**
 * Gives the value of the first input to succeed, and cancels the losers.
 * Cancelling the result cancels every input.
 *
 * @example
 * ```ts
 * import { firstSuccessful } from "@belay/concurrent/future";
 * import { assertEquals } from "@std/assert";
 *
 * const mirrors = [Promise.reject(new Error("down")), Promise.resolve("up")];
 * assertEquals(await firstSuccessful(mirrors), "up");
 * ```
 *
 * @param inputs The futures to race.
 * @returns A future of the winner's value. If none succeeds, it fails with an
 * `AggregateError` of their errors, in input order.
 */
export function firstSuccessful<F extends PromiseLike<unknown>>(
  inputs: Iterable<F>,
): ListenableFuture<Awaited<F>> {
  return aggregate(toInputs(inputs), {
    label: "firstSuccessful",
    isDecisive: hasSucceeded,
    cancelsRest: true,
    onAll(output, all) {
      const message = `Cannot find a success: all ${all.length} inputs failed`;
      raise(output, new AggregateError(all.map(errorOf), message));
    },
  });
}
