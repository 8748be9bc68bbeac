import { describeInputs } from "./_aggregate.ts";
import { whenDone } from "./_callback.ts";
import { toInputs } from "./_input.ts";
import { cancelThenable, copyOutcome } from "./_settle.ts";
import { FLAGS, INTERRUPTED, observe, reasonOf, type State } from "./_state.ts";
import { Wait } from "./abstract_future.ts";
import type { ListenableFuture } from "./future.ts";

class Place<T> extends Wait<T> {
  #onCancel: ((place: State) => void) | undefined;

  constructor(subject: () => string, onCancel: (place: State) => void) {
    super(subject);
    this.#onCancel = onCancel;
  }

  override cancel(mayInterruptIfRunning?: boolean, reason?: unknown): boolean {
    const onCancel = this.#onCancel;
    if (!super.cancel(mayInterruptIfRunning, reason)) return false;
    onCancel!(this);
    return true;
  }

  protected override afterDone(): void {
    this.#onCancel = undefined;
    super.afterDone();
  }
}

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
  const subject = () => `inCompletionOrder(${describeInputs(sources)})`;
  const places = sources.map(() => new Place<Awaited<F>>(subject, onCancel));
  let open = places.length;
  let next = 0;
  let cancelled: State | undefined;
  let interrupt = true;

  function onCancel(place: State): void {
    cancelled = place;
    interrupt &&= (place[FLAGS] & INTERRUPTED) !== 0;
    closePlace();
  }

  function closePlace(): void {
    if (--open > 0 || !cancelled) return;
    const reason = reasonOf(cancelled);
    for (const source of sources) cancelThenable(source, interrupt, reason);
  }

  for (const source of sources) {
    observe(source);
    whenDone(source, () => {
      while (places[next]?.isDone()) next++;
      const place = places[next];
      if (!place) return;
      copyOutcome(place, source);
      closePlace();
    });
  }
  return [...places];
}
