import type { Duration } from "../../core/duration.ts";
import type { TaskContext } from "../../core/task.ts";
import type { RunOptions } from "../run_options.ts";

/**
 * Where a map gets its items: any iterable, or a function that returns an iterable
 * or a promise of one.
 *
 * A function is called when the work starts. Its signal aborts when the call
 * stops or starts to drain, and the call then waits for the source to close.
 * Any other source belongs to the call at once, and is closed however it ends.
 * If it is a generator or a stream, a later call that is given it fails with
 * `IllegalStateError`. A cursor that makes a new iterator for each loop looks like a
 * collection, so a second use of it is not refused.
 *
 * A function is never called if the call never starts. An error that is caused by the
 * abort of its signal ends the source, and is no failure.
 *
 * A stop closes each kind of source as follows, and waits for that unless noted:
 *
 * - A function's signal aborts, and its result is closed. An opening or a read that
 *   is in progress is waited for.
 * - A Node stream is destroyed, even during a read. A server can still respond to its
 *   request. The stream is not waited for past its `close` event, and what it pushes
 *   after that is lost. `Readable.from` closes only once its generator has, so write a
 *   long poll as a generator.
 * - A `ReadableStream` is cancelled and unlocked, even during a read.
 * - `events.on` stops listening.
 * - One of this library's own streams stops its work.
 * - A `readline` interface is closed. Its input is not, unless that is the file of an
 *   asynchronous source function. It is waited for like any other iterator.
 * - Any other iterator has its `return` called. That is waited for only if no read is
 *   in progress, since an idle iterator would hold up every `break`.
 *
 * What `events.on` or an object-mode Node stream has buffered counts as taken, so a
 * drain runs it and a stop skips it. Any other buffer is dropped: that of a byte
 * stream, a web stream or `readline`, and the input that an asynchronous `Transform`
 * has not processed yet.
 */
export type Source<T> =
  | Iterable<T>
  | AsyncIterable<T>
  | ((context: TaskContext) =>
    | Iterable<T>
    | AsyncIterable<T>
    | PromiseLike<Iterable<T> | AsyncIterable<T>>);

/** The work for one item. `index` is the item's place in its source, from 0. */
export type Mapper<T, U> = (
  item: T,
  context: TaskContext & { readonly index: number },
) => U | PromiseLike<U>;

/**
 * The options that every map takes. `timeout` covers the whole call. `abandon` applies
 * to the items and the source, and the call still waits for `onSkipped`.
 */
export interface MapOptions<T = unknown> extends RunOptions {
  /**
   * How many items may run at once. Work that an item has left behind keeps the
   * item's slot and key until it ends, unless it was abandoned. When such work has
   * every slot, the map takes one more item, to learn whether the source has ended.
   */
  concurrency: number;
  /**
   * Items with the same key start in the source's order, `perKey` at a time. Keys
   * are compared as in a `Map`, and `undefined` means that an item has none.
   *
   * An item that fails keeps its key until `onError` has ended. A key is forgotten once
   * no item has it. If this function throws, the item is skipped and the call fails.
   */
  key?: ((item: T) => unknown) | undefined;
  /** How many items with the same key may run at once. Default: 1. */
  perKey?: number | undefined;
  /**
   * How many items may wait for their key. They hold no slot. A key is known only
   * once its item has been taken, so 0 acts as 1. Default: `concurrency`.
   */
  buffer?: number | undefined;
}

/** Hooks that receive what would otherwise be lost when a map is stopped. */
export interface MapHooks<T, U> {
  /**
   * Receives each item that left the source and was neither finished nor failed, so
   * that you can put it back. `wasStarted` is `true` for an item that was stopped
   * halfway or left behind, whose work may have had an effect.
   *
   * The calls start in the source's order once the running items have ended, and do
   * not wait for each other. The map waits for them, within a `grace` of their own.
   * Their errors go to the error handler.
   *
   * The hook also gets an item that a blocked source gives after the call has ended,
   * unless the process has exited by then. An item that is left behind or abandoned is
   * skipped while it still runs. If it returns after all, `onLateResult` gets its value.
   */
  onSkipped?:
    | ((item: T, details: { readonly wasStarted: boolean }) => unknown)
    | undefined;
  /** Receives each value that the function gave but the caller will not get. */
  onLateResult?: ((value: U, index: number) => void) | undefined;
}

/** Options for a graceful end. */
export interface DrainOptions {
  /**
   * When this aborts, the source is closed, the items in hand are finished, and
   * the call succeeds. If it is given, a failure of the source also drains, and
   * is thrown afterwards, even if an item fails meanwhile. In a pipeline, the drain
   * goes to the first stage, and every stage finishes its items.
   *
   * A stream that drains yields the results of all the items in hand, so keep reading it.
   */
  drain?: AbortSignal | null | undefined;
  /**
   * Stops a drain that takes longer, with `TimeoutError`. It counts from the abort or
   * the source's failure, and stops every stage of a pipeline. The source's error then
   * goes to the error handler. During a drain, `timeLeft` in an item counts down to this
   * limit. Default: none.
   */
  drainTimeout?: Duration | undefined;
}

/** Options for {@linkcode streamConcurrent}. */
export interface StreamOptions<T = unknown>
  extends MapOptions<T>, DrainOptions {
  /** Whether results keep the order of their items. Default: `true`. */
  ordered?: boolean | undefined;
  /**
   * How many more items may be held, finished but unread or waiting for their key.
   * Default: `concurrency`.
   */
  buffer?: number | undefined;
}

/** Options for {@linkcode forEachConcurrent}. */
export interface ForEachOptions<T>
  extends MapOptions<T>, DrainOptions, Pick<MapHooks<T, never>, "onSkipped"> {
  /**
   * Receives an item's failure, and the other items go on. The hook is awaited,
   * and if it throws, the call fails. An item that was stopped goes to `onSkipped`.
   */
  onError?: ((error: unknown, item: T) => unknown) | undefined;
}
