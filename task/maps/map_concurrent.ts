import { refuseMisplaced } from "../../core/_misplaced.ts";
import { Feed } from "../sources/mod.ts";
import { toMapPlan } from "./_map_plan.ts";
import { Mapping } from "./_mapping.ts";
import type {
  DrainOptions,
  MapHooks,
  MapOptions,
  Mapper,
  Source,
} from "./map_options.ts";

/**
 * Runs `fn` on each item, so many at once, and gives the results in order.
 *
 * Items are pulled only as slots free up. The first failure stops the rest and
 * closes the source, and the call rejects with it once they have ended. The
 * results that were ready by then go to `onLateResult`.
 *
 * @example
 * ```ts
 * import { mapConcurrent } from "@belay/concurrent/task";
 * import { assertEquals } from "@std/assert";
 *
 * const pages = await mapConcurrent(
 *   ["data:,rope", "data:,harness"],
 *   async (url, { signal }) => await (await fetch(url, { signal })).text(),
 *   { concurrency: 8, timeout: { minutes: 1 } },
 * );
 * assertEquals(pages, ["rope", "harness"]);
 * ```
 *
 * @param items Any iterable, synchronous or not, or a function that gives one.
 * That function may be asynchronous.
 * @param fn The work for one item.
 * @param options How many at once, and what stops the whole.
 * @returns The results, in the order of the items.
 * @throws {TypeError} If an argument or an option has the wrong type, or if
 * `drain` is given, which only the other two maps take.
 * @throws {RangeError} If `concurrency` or `perKey` is not a whole number of 1 or
 * more, `buffer` is not one of 0 or more, or a duration is negative.
 */
export function mapConcurrent<T, U>(
  items: Source<T>,
  fn: Mapper<T, U>,
  options: MapOptions<T> & MapHooks<T, U>,
): Promise<U[]> {
  const plan = toMapPlan("map", items, fn, options);
  refuseMisplaced("mapConcurrent", options);
  if ((options as DrainOptions).drain) {
    throw new TypeError(
      'Cannot use the option "drain" of mapConcurrent: a part of the results would pass for all of them, so use streamConcurrent or forEachConcurrent',
    );
  }
  const result: U[] = [];
  const mapping: Mapping<T, U, U[]> = new Mapping(
    plan,
    new Feed(items, plan.context),
    {
      result,
      onValue: (value, index) => void (result[index] = value),
      onEnd() {
        if (!mapping.job.stopping) return;
        result.forEach((value, index) => mapping.giveLate(value, index));
      },
    },
  );
  mapping.start();
  return mapping.outcome.promise;
}
