import type { Duration } from "../core/duration.ts";
import type { TaskContext } from "../core/task.ts";
import type { RunOptions } from "./run_options.ts";

/**
 * Where a map gets its items: any iterable, or a function that gives one.
 *
 * A function is called when the work starts. Its signal aborts when the call
 * stops or starts to drain, and the call then waits for the source to close.
 * The maps also take a function that gives a promise of the iterable.
 * Any other source belongs to the call at once, and is closed however it ends.
 */
export type Source<T> =
  | Iterable<T>
  | AsyncIterable<T>
  | ((context: TaskContext) => Iterable<T> | AsyncIterable<T>);

/** The work for one item. `index` is the item's place in its source, from 0. */
export type Mapper<T, U> = (
  item: T,
  context: TaskContext & { readonly index: number },
) => U | PromiseLike<U>;

/** The options that every map takes. `timeout` covers the whole call. */
export interface MapOptions extends RunOptions {
  /** How many items may run at once. */
  concurrency: number;
}

/** Hooks that receive what would otherwise be lost when a map is stopped. */
export interface MapHooks<T, U> {
  /**
   * Receives each item that left the source but was never started, so that you
   * can put it back. The calls are made in the source's order, and do not wait
   * for each other. The map waits for all of them, within `grace`.
   */
  onSkipped?: ((item: T) => unknown) | undefined;
  /** Receives each value that the function gave but the caller will not get. */
  onLateResult?: ((value: U, index: number) => void) | undefined;
}

/** Options for a graceful end. */
export interface DrainOptions {
  /**
   * When this aborts, the source is closed, the items in hand are finished, and
   * the call succeeds. If it is given, a failure of the source also drains, and
   * is thrown afterwards, even if an item fails meanwhile. The later stages of a
   * pipeline then finish their items too.
   */
  drain?: AbortSignal | null | undefined;
  /**
   * Stops a drain that takes longer, with `TimeoutError`. It counts from the abort or
   * the source's failure, and stops the later stages of a pipeline too. Default: none.
   */
  drainTimeout?: Duration | undefined;
}

/** Options for {@linkcode streamConcurrent}. */
export interface StreamOptions extends MapOptions, DrainOptions {
  /** Whether results keep the order of their items. Default: `true`. */
  ordered?: boolean | undefined;
  /** How many more items may be held, finished but unread. Default: `concurrency`. */
  buffer?: number | undefined;
}

/** Options for {@linkcode forEachConcurrent}. */
export interface ForEachOptions<T>
  extends MapOptions, DrainOptions, Pick<MapHooks<T, never>, "onSkipped"> {
  /**
   * Items with the same key run one at a time, in the source's order. Keys are
   * compared as in a `Map`, and `undefined` means that an item has none.
   */
  key?: ((item: T) => unknown) | undefined;
  /**
   * How many items may wait for their key. They hold no slot. A key is known only
   * once its item has been taken, so 0 acts as 1. Default: `concurrency`.
   */
  buffer?: number | undefined;
  /**
   * Receives an item's failure, and the other items go on. The hook is awaited,
   * and if it throws, the call fails. It is not called for work that was stopped.
   */
  onError?: ((error: unknown, item: T) => unknown) | undefined;
}
