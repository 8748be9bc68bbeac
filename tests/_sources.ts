import { sleep } from "../mod.ts";

/** A source of the numbers below `length`, that counts its pulls and closings. */
export function countingSource(
  length = Infinity,
  options: { wait?: (n: number) => number; close?: () => unknown } = {},
) {
  const { wait, close } = options;
  const state = { pulled: 0, closed: 0 };
  const resultAt = (n: number) => ({ done: n >= length, value: n });
  const iterator = {
    next() {
      const n = state.pulled++;
      return wait ? sleep(wait(n)).then(() => resultAt(n)) : resultAt(n);
    },
    return: () => (state.closed++, close?.() ?? { done: true }),
  };
  const items = {
    [wait ? Symbol.asyncIterator : Symbol.iterator]: () => iterator,
  };
  return Object.assign(state, items) as unknown as
    & typeof state
    & Iterable<number>;
}
