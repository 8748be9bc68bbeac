import { Mapping, toMapPlan } from "./_mapping.ts";
import type { MapOptions, Mapper } from "./map_options.ts";

class ListMapping<T, U> extends Mapping<T, U, U[]> {
  readonly #results: U[] = [];

  protected onResult(index: number, value: U): void {
    this.#results[index] = value;
  }

  protected onExhausted(): void {
    this.taskReturned(this.#results);
  }
}

/**
 * Runs `fn` on each item, so many at once, and gives the results in order.
 *
 * Items are pulled only as slots free up. The first failure stops the rest and
 * closes the source, and the call rejects with it once they have ended.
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
 * @param items Any iterable, synchronous or not.
 * @param fn The work for one item.
 * @param options How many at once, and what stops the whole.
 * @returns The results, in the order of the items.
 */
export function mapConcurrent<T, U>(
  items: Iterable<T> | AsyncIterable<T>,
  fn: Mapper<T, U>,
  options: MapOptions,
): Promise<U[]> {
  const mapping = new ListMapping(toMapPlan(items, fn, options));
  mapping.start();
  return mapping.promise;
}
