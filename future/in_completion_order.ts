import { describeInputs } from "./_aggregate.ts";
import {
  AbstractFuture,
  cancelThenable,
  copyOutcome,
  newFuture,
  observe,
  type OwnFuture,
  reasonOf,
  toInputs,
  wasInterrupted,
  whenDone,
} from "./engine/mod.ts";
import type { ListenableFuture } from "./future.ts";

/**
 * Gives as many futures as there are inputs: the first has the outcome of the
 * first input to be done, and so on.
 *
 * A cancelled result gives up its place to the next. Once no result is left
 * pending, the remaining inputs are cancelled, with interruption only if every
 * such cancellation asked for it.
 *
 * @example
 * ```ts
 * import { inCompletionOrder, SettableFuture } from "@belay/concurrent/future";
 * import { assertEquals } from "@std/assert";
 *
 * const tortoise = new SettableFuture<string>();
 * const hare = new SettableFuture<string>();
 * const places = inCompletionOrder([tortoise, hare]);
 * hare.set("hare");
 * tortoise.set("tortoise");
 * assertEquals(await Promise.all(places), ["hare", "tortoise"]);
 * ```
 *
 * @param inputs The futures to sort.
 * @returns The futures, in the order in which they will be done.
 */
export function inCompletionOrder<F extends PromiseLike<unknown>>(
  inputs: Iterable<F>,
): ListenableFuture<Awaited<F>>[] {
  const sources = toInputs(inputs);
  // Each input and each place is let go of once it has been dealt with.
  const waiting = new Set<OwnFuture>(sources);
  const producer = {
    describe: () => describeInputs("inCompletionOrder", waiting),
  };
  let open = sources.length;
  let cancelled: OwnFuture | undefined;
  let interrupt = true;

  function newPlace(): AbstractFuture<Awaited<F>> {
    const place = newFuture<Awaited<F>>(producer);
    // A user's cancellation is told from an input's by who calls `cancel`.
    place.cancel = (...args) => {
      if (!AbstractFuture.prototype.cancel.apply(place, args)) return false;
      cancelled = place;
      interrupt &&= wasInterrupted(place);
      closePlace();
      return true;
    };
    // A place that is done must not keep the other inputs alive through this.
    whenDone(place, () => place.cancel = AbstractFuture.prototype.cancel);
    return place;
  }

  function closePlace(): void {
    if (--open > 0 || !cancelled) return;
    const reason = reasonOf(cancelled);
    for (const source of waiting) cancelThenable(source, interrupt, reason);
  }

  function fillPlace(source: OwnFuture): void {
    waiting.delete(source);
    while (placesLeft.at(-1)?.isDone()) placesLeft.pop();
    const place = placesLeft.pop();
    if (!place) return;
    copyOutcome(place, source);
    closePlace();
  }

  const places = sources.map(newPlace);
  const placesLeft = [...places].reverse();
  for (const source of sources) {
    observe(source);
    whenDone(source, fillPlace);
  }
  return places;
}
