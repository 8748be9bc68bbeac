import { describeInputs } from "./_aggregate.ts";
import { INTERRUPTED } from "./_flags.ts";
import { toInputs } from "./_input.ts";
import { cancelThenable, copyOutcome } from "./_settle.ts";
import { FLAGS, reasonOf, type State } from "./_state.ts";
import { Wait } from "./abstract_future.ts";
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
  const subject = describeInputs("inCompletionOrder", sources);
  let open = sources.length;
  let next = 0;
  let cancelled: State | undefined;
  let interrupt = true;

  function closePlace(): void {
    if (--open > 0 || !cancelled) return;
    const reason = reasonOf(cancelled);
    for (const source of sources) cancelThenable(source, interrupt, reason);
  }

  const places = sources.map(() => {
    const place = new Wait<Awaited<F>>(subject);
    // A user's cancellation is told from an input's by who calls `cancel`.
    place.cancel = (...args) => {
      if (!Wait.prototype.cancel.apply(place, args)) return false;
      cancelled = place;
      interrupt &&= (place[FLAGS] & INTERRUPTED) !== 0;
      closePlace();
      return true;
    };
    return place;
  });

  for (const source of sources) {
    source.addListener(() => {
      while (places[next]?.isDone()) next++;
      const place = places[next];
      if (!place) return;
      copyOutcome(place, source);
      closePlace();
    });
  }
  return [...places];
}
