import { show } from "../core/_show.ts";
import { Aggregate } from "./_aggregate.ts";
import { toInputs } from "./_input.ts";
import { copyOutcome, fail } from "./_settle.ts";
import { DONE, errorOf, FLAGS, FULFILLED, type State } from "./_state.ts";
import type { ListenableFuture } from "./future.ts";

class Race<T> extends Aggregate<T> {
  /** The outcomes that win. */
  readonly #winning: number;

  constructor(label: string, winning: number) {
    super(label);
    this.#winning = winning;
  }

  protected onEach(input: State): void {
    if (input[FLAGS] & this.#winning) copyOutcome(this, input);
  }

  protected onAll(inputs: readonly State[]): void {
    const errors = inputs.map(errorOf);
    const found = errors.length > 0
      ? `all ${errors.length} inputs failed, the first with ${show(errors[0])}`
      : "there are no inputs";
    fail(this, new AggregateError(errors, `Cannot find a success: ${found}`));
  }

  protected cancelsRest(): boolean {
    return true;
  }
}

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
  const list = toInputs(inputs);
  if (list.length === 0) {
    throw new TypeError("Cannot accept inputs: [] is empty, so none can win");
  }
  return new Race<Awaited<F>>("firstCompleted", DONE).start(list);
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
  return new Race<Awaited<F>>("firstSuccessful", FULFILLED)
    .start(toInputs(inputs));
}
