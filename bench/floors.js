// Lower bounds on the memory that a pending operation holds. Each is a bare array of
// what the manual makes it keep, with no options, no cancellation and no owner. They
// show how much of a workload's growth is the collector's, whatever the library does.

import { AsyncResource } from "node:async_hooks";
import { expect, together } from "./_library.js";
import { work } from "./_pairs.js";

/** The cheapest way in which each runtime can save the async context. */
const capture = "Deno" in globalThis
  ? Deno[Deno.internal].core.getAsyncContext
  : () => new AsyncResource("floor");

/** Queues a call of `task`, which has a promise of its own. */
const enqueue = (queue, task) =>
  new Promise((resolve, reject) =>
    queue.push({ task, context: capture(), resolve, reject })
  );

/** For some workloads, a contender that does the least that any library could. */
export const floors = {
  join: (size) => () => {
    const callers = [];
    work().then((value) => callers.forEach(({ resolve }) => resolve(value)));
    return together(size, () => enqueue(callers, work))();
  },
  limitShutdown: (size) => async () => {
    const queue = [];
    let started = 0;
    let running = 0;
    function startNext() {
      if (running === 10 || started === queue.length) return;
      const { task, resolve, reject } = queue[started];
      queue[started++] = undefined;
      running++;
      task().then((value) => (running--, resolve(value), startNext()), reject);
    }
    await together(size, () => {
      const call = enqueue(queue, work);
      startNext();
      return call;
    })();
    expect(running, 0);
  },
};
