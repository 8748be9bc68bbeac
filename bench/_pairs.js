// A short way to write a workload that has one peer or baseline.

import { expect, inTurn, load } from "./_library.js";

/**
 * @param {string} title
 * @param {object} pair
 * @param {(size: number, belay: object) => unknown} pair.ours One operation.
 * @param {string} pair.peer
 * @param {(size: number, module: object) => unknown} pair.theirs The same operation.
 * @param {string} [pair.from] The package that `theirs` is given.
 * @param {number} [pair.target]
 * @param {number} [pair.size]
 * @returns {import("./run.js").Workload}
 */
export const versus = (title, { ours, peer, theirs, from, target, size }) => ({
  title,
  size,
  targets: { [peer]: target },
  contenders: {
    async Belay(size) {
      const belay = { ...await load("mod"), ...await load("testing/mod") };
      return () => ours(size, belay);
    },
    async [peer](size) {
      const module = from && await import(from);
      return () => theirs(size, module);
    },
  },
});

/** A list of what `make` gives for each index. */
export function times(size, make) {
  const list = [];
  for (let i = 0; i < size; i++) list.push(make(i));
  return list;
}

/** Awaits `call` `size` times in turn. Each must give 1. */
export const repeat = (size, call) => inTurn(size, call)();

/** Checks that each of `calls` is rejected. */
export async function expectRejected(calls) {
  const outcomes = await Promise.allSettled(calls);
  expect(outcomes.some(({ status }) => status === "fulfilled"), false);
}

export const work = () => Promise.resolve(1);
export const one = () => 1;
export const boom = new Error("It failed");
export const fail = () => Promise.reject(boom);

/** A task that runs until its signal aborts. */
export const untilAborted = ({ signal }) =>
  new Promise((_, reject) =>
    signal.addEventListener("abort", () => reject(signal.reason))
  );

/** Aborts `controller` while `calls` are awaited, and checks that each is rejected. */
export async function abortAll(controller, calls, onAbort) {
  const rejected = expectRejected(calls);
  await undefined; // By now a future's `then` has been called too.
  controller.abort();
  onAbort?.();
  await rejected;
}
