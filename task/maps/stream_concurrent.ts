import { checkType } from "../../core/_check.ts";
import { refuseMisplaced } from "../../core/_misplaced.ts";
import { Feed, markAsOwnStream } from "../sources/mod.ts";
import { toDrainPlan, toMapPlan } from "./_map_plan.ts";
import { ResultStream } from "./_result_stream.ts";
import type { MapHooks, Mapper, Source, StreamOptions } from "./map_options.ts";

/**
 * Runs `fn` on each item, so many at once, and yields the results as they are
 * read. It holds at most `concurrency + buffer` items, running or unread.
 *
 * It starts at its first `next`. However it ends, `break` included, running tasks
 * are stopped and awaited, and an unfinished source is closed. After a failure
 * it yields the results that were next in line, and then throws. After an abort or a
 * timeout, it throws at the next read. Results that are never read go to
 * `onLateResult`, and a failure that the reader never sees goes to the error handler.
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
 * @param items Any iterable, synchronous or not, or a function that gives one.
 * That function may be asynchronous.
 * @param fn The work for one item.
 * @param options How many at once, in which order, and what stops the whole.
 * @returns The results. Read them to the end, or leave the loop.
 * @throws {TypeError} If an argument or an option has the wrong type.
 * @throws {RangeError} If `concurrency` or `perKey` is not a whole number of 1 or
 * more, `buffer` is not one of 0 or more, or a duration is negative.
 */
export function streamConcurrent<T, U>(
  items: Source<T>,
  fn: Mapper<T, U>,
  options: StreamOptions<T> & MapHooks<T, U>,
): AsyncGenerator<U, void, undefined> {
  const plan = toMapPlan("stream", items, fn, options);
  refuseMisplaced("streamConcurrent", options);
  const { ordered = true } = options;
  checkType("ordered", ordered, "boolean");
  const results = new ResultStream(
    { ...plan, ...toDrainPlan(options) },
    new Feed(items, plan.context),
    ordered,
  );

  const stream = results.read();
  const resume = stream.next.bind(stream);
  stream.next = () => results.next(resume);
  // `return` and `throw` must stop the work at once. A generator would queue them behind
  // a pending `next`, and before its first `next` it would skip its `finally` block.
  for (const name of ["return", "throw"] as const) {
    const end = stream[name].bind(stream);
    stream[name] = (argument: never) =>
      results.leave()?.then(() => end(argument)) ?? end(argument);
  }
  markAsOwnStream(stream, results.stage);
  return stream;
}
