import { show } from "../core/_show.ts";

/** Runs `test` with `runs` seeds in turn, and names the first that fails. */
export async function searchSeeds<T>(
  runs: number,
  first: number,
  test: (seed: number) => Promise<T>,
): Promise<T> {
  let value!: T;
  for (let run = 0; run < runs; run++) {
    const seed = (first + run) % 2 ** 53;
    try {
      value = await test(seed);
    } catch (cause) {
      const message =
        `Run ${run + 1} of ${runs} failed, and { seed: ${seed} } ` +
        `repeats it: ${show(cause)}`;
      throw Object.assign(new Error(message, { cause }), { seed });
    }
  }
  return value;
}
