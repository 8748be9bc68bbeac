import { checkCount, checkFunction, checkObject } from "../core/_check.ts";
import { withName } from "../core/_show.ts";
import { report } from "../core/error_handler.ts";
import { IllegalStateError } from "../core/errors.ts";
import { checkSeed } from "./_random.ts";
import { searchSeeds } from "./_search.ts";
import { WAS_USED } from "./_timeline.ts";
import { FakeScheduledExecutor } from "./fake_scheduled_executor.ts";

/** Options for {@linkcode explore}. */
export interface ExploreOptions {
  /** How many orders to try. Default: 100. */
  runs?: number | undefined;
  /** The seed of the first run; each next run adds one. Default: 1. */
  seed?: number | undefined;
}

/**
 * Runs a test many times, each with another order of simultaneous events.
 *
 * Each run gets a new seeded {@linkcode FakeScheduledExecutor}, and is driven
 * by its `run`. Only that scheduler's timers are shuffled. If every run passes
 * without setting one, nothing was explored, and the error handler is told so.
 *
 * @example
 * ```ts
 * import { sleep } from "@belay/concurrent";
 * import { explore } from "@belay/concurrent/testing";
 * import { assertEquals, assertRejects } from "@std/assert";
 *
 * const search = explore(async (scheduler) => {
 *   let text = "";
 *   const add = (part: string) => sleep(5, { scheduler }).then(() => text += part);
 *   await Promise.all([add("a"), add("b")]);
 *   assertEquals(text, "ab"); // Only if the first timer fires first.
 * });
 * await assertRejects(() => search, Error, "seed");
 * ```
 *
 * @param test Builds everything anew, on the scheduler that it is given.
 * @param options How many runs, and from which seed.
 * @returns A promise that rejects at the first run that fails. The error has
 * the test's as its `cause`, and a `seed` that repeats it on the first run.
 */
export function explore(
  test: (scheduler: FakeScheduledExecutor) => unknown,
  options: ExploreOptions = {},
): Promise<void> {
  checkFunction("test", test);
  checkObject("options", options);
  const { runs = 100, seed = 1 } = options;
  checkCount("runs", runs, 1);
  checkSeed(seed);
  return search(test, runs, seed);
}

async function search(
  test: (scheduler: FakeScheduledExecutor) => unknown,
  runs: number,
  firstSeed: number,
): Promise<void> {
  let hasExplored = false;
  await searchSeeds(runs, firstSeed, async (seed) => {
    const scheduler = new FakeScheduledExecutor({ seed });
    await scheduler.run(withName(test.name, () => test(scheduler)));
    hasExplored ||= scheduler[WAS_USED]();
  });
  if (hasExplored) return;
  report(
    new IllegalStateError(
      "Cannot explore any order: no run set a timer on the scheduler that it was given. " +
        "Pass that on as the scheduler option, or use withVirtualTime(test, { runs })",
    ),
  );
}
