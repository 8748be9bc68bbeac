// The library as each runtime's users get it: the sources on Deno, and the npm
// build on Node.

const [folder, extension] = "Deno" in globalThis
  ? ["..", "ts"]
  : ["../dist", "js"];

/** @param {string} entry Such as `testing/mod`. */
export const load = (entry) => import(`${folder}/${entry}.${extension}`);

/**
 * Throws unless a contender got the right result.
 *
 * @param {unknown} actual
 * @param {unknown} expected
 */
export function expect(actual, expected) {
  if (actual !== expected) throw new Error(`Got ${actual}, not ${expected}`);
}
