import { checkCount, checkType } from "../core/_check.ts";
import { NativePromise } from "../core/_host.ts";
import { report } from "../core/error_handler.ts";
import { Mapping, type MapPlan, toMapPlan } from "./_mapping.ts";
import type { Mapper, StreamOptions } from "./map_options.ts";

class StreamMapping<T, U> extends Mapping<T, U, void> {
  readonly #ordered: boolean;
  readonly #capacity: number;
  /** The unread results, by the turn in which each is to be read. */
  readonly #results = new Map<number, U>();
  #finished = 0;
  #read = 0;
  /** The source is exhausted, and the call lasts until the rest has been read. */
  #draining = false;
  #wake: (() => void) | undefined;
  /** Whether the reader has left, so that a stop is of its own making. */
  #left = false;

  constructor(plan: MapPlan<T, U>, ordered: boolean, buffer: number) {
    super(plan);
    this.#ordered = ordered;
    this.#capacity = plan.concurrency + buffer;
  }

  /** Whether a task or the source failed, as opposed to an abort or a timeout. */
  get #hasFailed(): boolean {
    return !!this.stopped && !this.isStoppedByOwner &&
      this.stopped.error !== this.stopped.reason;
  }

  async *read(): AsyncGenerator<U, void, undefined> {
    const ended = this.promise.catch(() => {});
    let isTold = false;
    try {
      // What was ready before a failure is still given; after an abort, nothing is.
      while (!this.stopped || this.#hasFailed) {
        if (this.#results.has(this.#read)) yield this.#take();
        else if (this.stopped || this.hasEnded) break;
        else await new NativePromise<void>((wake) => this.#wake = wake);
      }
      isTold = !this.#left;
      if (isTold) await this.promise;
    } finally {
      this.abort();
      await ended;
      if (!isTold && this.#hasFailed) report(this.stopped!.error);
    }
  }

  /** Stops the work, even while a read is waiting for it. */
  leave(): void {
    this.#left = true;
    this.abort();
  }

  #take(): U {
    const value = this.#results.get(this.#read) as U;
    this.#results.delete(this.#read++);
    this.#endIfRead();
    this.fill();
    return value;
  }

  #endIfRead(): void {
    if (!this.#draining || this.#read < this.pulled && !this.stopped) return;
    this.#draining = false;
    this.taskReturned(undefined);
  }

  protected override hasRoom(): boolean {
    return this.pulled - this.#read < this.#capacity;
  }

  protected onResult(index: number, value: U): void {
    this.#results.set(this.#ordered ? index : this.#finished++, value);
    this.#wake?.();
  }

  protected onExhausted(): void {
    this.#draining = true;
    this.#endIfRead();
  }

  protected override onStop(): void {
    super.onStop();
    this.#endIfRead();
  }

  protected override onEnd(): void {
    super.onEnd();
    this.#wake?.();
  }
}

/**
 * Runs `fn` on each item, so many at once, and yields the results as they are
 * read. It holds at most `concurrency + buffer` items, running or unread.
 *
 * It starts at its first `next`. However it ends, `break` included, running tasks
 * are stopped and awaited, and an unfinished source is closed. After a failure
 * it yields the results that were next in line, and then throws.
 *
 * @example
 * ```ts
 * import { sleep, streamConcurrent } from "@belay/concurrent";
 * import { assertEquals } from "@std/assert";
 *
 * const naps = streamConcurrent(
 *   [60_000, 1],
 *   (ms, { signal }) => sleep(ms, { signal }).then(() => ms),
 *   { concurrency: 2, ordered: false },
 * );
 * for await (const ms of naps) {
 *   assertEquals(ms, 1);
 *   break; // This stops the other.
 * }
 * ```
 *
 * @param items Any iterable, synchronous or not.
 * @param fn The work for one item.
 * @param options How many at once, in which order, and what stops the whole.
 * @returns The results. Read them to the end, or leave the loop.
 */
export function streamConcurrent<T, U>(
  items: Iterable<T> | AsyncIterable<T>,
  fn: Mapper<T, U>,
  options: StreamOptions,
): AsyncGenerator<U, void, undefined> {
  const plan = toMapPlan(items, fn, options);
  const { ordered = true, buffer = plan.concurrency } = options;
  checkType("ordered", ordered, "boolean");
  checkCount("buffer", buffer, 0);

  let mapping: StreamMapping<T, U> | undefined;
  const stream = (async function* () {
    mapping = new StreamMapping(plan, ordered, buffer);
    mapping.start();
    yield* mapping.read();
  })();
  // A generator would queue these behind a `next` that is still waiting.
  for (const name of ["return", "throw"] as const) {
    const end = stream[name].bind(stream);
    stream[name] = (argument: never) => {
      mapping?.leave();
      return end(argument);
    };
  }
  return stream;
}
