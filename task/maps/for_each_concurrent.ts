import { checkOptional } from "../../core/_check.ts";
import { refuseMisplaced } from "../../core/_misplaced.ts";
import { Feed } from "../sources/mod.ts";
import { toDrainPlan, toMapPlan } from "./_map_plan.ts";
import { Mapping } from "./_mapping.ts";
import type { ForEachOptions, Mapper, Source } from "./map_options.ts";

/**
 * Runs `fn` on each item, so many at once, and keeps no results. It can consume
 * an endless source in constant memory.
 *
 * Each item that leaves the source is finished, fails, or goes to `onSkipped`.
 * Use `drain` to finish the items in hand, and `signal` to stop them. The first
 * failure stops the rest, unless there is an `onError`.
 *
 * @example
 * ```ts
 * import { forEachConcurrent, sleep } from "@belay/concurrent";
 * import { assertEquals } from "@std/assert";
 *
 * const shutdown = new AbortController();
 * const handled: number[] = [];
 * await forEachConcurrent([1, 2, 3, 4], async (order, { signal }) => {
 *   await sleep(1, { signal });
 *   shutdown.abort(); // No more are taken, and the two in hand are finished.
 *   handled.push(order);
 * }, { concurrency: 2, drain: shutdown.signal });
 * assertEquals(handled.sort(), [1, 2]);
 * ```
 *
 * @param items Any iterable, synchronous or not, or a function that gives one.
 * That function may be asynchronous.
 * @param fn The work for one item.
 * @param options How many at once, in which order, and what ends the whole.
 * @returns A promise that fulfils once the source has ended or has been drained.
 * It rejects with the first failure, the signal's reason, or `TimeoutError` past
 * `timeout` or `drainTimeout`.
 * @throws {TypeError} If an argument or an option has the wrong type.
 * @throws {RangeError} If `concurrency` or `perKey` is not a whole number of 1 or
 * more, `buffer` is not one of 0 or more, or a duration is negative.
 */
export function forEachConcurrent<T>(
  items: Source<T>,
  fn: Mapper<T, unknown>,
  options: ForEachOptions<T>,
): Promise<void> {
  const plan = toMapPlan("forEach", items, fn, options);
  refuseMisplaced("forEachConcurrent", options);
  const { onError } = options;
  checkOptional("onError", onError, "function");
  const mapping = new Mapping(
    { ...plan, ...toDrainPlan(options), onError },
    new Feed(items, plan.context),
    { result: undefined },
  );
  mapping.start();
  return mapping.outcome.promise;
}
