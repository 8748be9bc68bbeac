// What the workloads share.

import { AsyncLocalStorage } from "node:async_hooks";
import { setImmediate } from "node:timers";
import { pathToFileURL } from "node:url";

const [folder, extension] = "Deno" in globalThis ? [".", "ts"] : ["dist", "js"];
let root = new URL("..", import.meta.url);

/**
 * Has `load` give another copy of the library, such as the last release.
 *
 * @param {string} path The root of that copy.
 */
export function useLibrary(path) {
  root = pathToFileURL(`${path}/`);
}

/**
 * The library as each runtime's users get it: the sources on Deno, and the npm
 * build on Node.
 *
 * @param {string} entry Such as `testing/mod`.
 */
export const load = (entry) =>
  import(new URL(`${folder}/${entry}.${extension}`, root).href);

/**
 * Throws unless a contender got the right result.
 *
 * @param {unknown} actual
 * @param {unknown} expected
 */
export function expect(actual, expected) {
  if (actual !== expected) throw new Error(`Got ${actual}, not ${expected}`);
}

/** Makes `size` calls, one after another. */
export const inTurn = (size, call) => async () => {
  let sum = 0;
  for (let i = 0; i < size; i++) sum += await call();
  expect(sum, size);
};

/** Reads `values` to their end, and checks that they add up to `count`. */
export async function expectOnes(values, count) {
  let sum = 0;
  for await (const value of values) sum += value;
  expect(sum, count);
}

export const sum = (values) =>
  values.reduce((total, value) => total + value, 0);

/** Makes `size` calls at once. */
export const together = (size, call) => async () => {
  const calls = [];
  for (let i = 0; i < size; i++) calls.push(call());
  expect(sum(await Promise.all(calls)), size);
};

/** Makes `size` calls from 50 callers, each of which makes one after another. */
export const from50Callers = (size, call) => async () => {
  await Promise.all(Array.from({ length: 50 }, inTurn(size / 50, call)));
};

/** The cheapest work that really waits: one turn of the event loop. */
export const oneTurn = () => new Promise((resolve) => setImmediate(resolve, 1));

/** The same contenders, each run with a store in use. */
export function inStore(contenders) {
  return Object.fromEntries(
    Object.entries(contenders).map(([name, make]) => [name, async (size) => {
      const [storage, operation] = [new AsyncLocalStorage(), await make(size)];
      return () => storage.run("request", operation);
    }]),
  );
}

/** Bluebird, on the quickest microtask. By default it waits for a macrotask. */
export async function loadBluebird() {
  const { default: Bluebird } = await import("bluebird");
  const resolved = Promise.resolve();
  Bluebird.setScheduler((drain) => resolved.then(drain));
  return Bluebird;
}
