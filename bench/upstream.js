// Workloads on `Upstream`. A contender loads its library and returns one operation.

import {
  expect,
  expectOnes,
  from50Callers,
  inTurn,
  load,
  oneTurn,
  sum,
  together,
} from "./_library.js";
import { work } from "./_pairs.js";

const readSignal = ({ signal }) => Promise.resolve(signal.aborted ? 0 : 1);

/** Both guard a task with retries, a breaker, so many slots and a time limit. */
const guarded = (slots, drive, task) => ({
  async "Belay"(size) {
    const { Upstream } = await load("mod");
    const upstream = new Upstream("server", {
      maxAttempts: 3,
      concurrency: slots,
      attemptTimeout: 60_000,
    });
    return drive(size, () => upstream.run(task));
  },
  async "cockatiel's four policies"(size) {
    const policy = (await import("./_cockatiel.js")).fourPolicies(slots);
    return drive(size, () => policy.execute(task));
  },
});

async function* ones(count) {
  for (let i = 0; i < count; i++) yield 1;
}

/** Queues `size` calls for ten slots, in virtual time. `callOf` gives each one's options. */
const queued = (options, request, callOf, succeeds) => async (size) => {
  const { sleep, Upstream } = await load("mod");
  const { withVirtualTime } = await load("testing/mod");
  return () =>
    withVirtualTime(async () => {
      const upstream = new Upstream("server", {
        concurrency: 10,
        maxAttempts: 1,
        retryAfter: (error) => error.retryAfter,
        ...options,
      });
      const calls = Array.from({ length: size }, (_, row) =>
        upstream.run(() =>
          sleep(1).then(() => request(row)), callOf(row, size))
          .catch(() => 0));
      expect(sum(await Promise.all(calls)), Math.round(succeeds * size));
    }, { globals: false, maxSteps: Infinity });
};

/** A batch in which 35 rows of each 100 fail together, and open the breaker. */
function badRows(callOf, options) {
  const request = (row) =>
    row % 100 < 65 ? 1 : Promise.reject(new Error("500"));
  const batch = (more) =>
    queued({ waitForReady: true, ...options, ...more }, request, callOf, 0.65);
  return {
    "Belay": batch(),
    "itself with no breaker": batch({ breaker: false }),
  };
}

/** Of each ten calls, one draws a pause of 5 ms, and one's outcome does not count. */
const shortPauses = (callOf) =>
  queued(
    { breaker: false },
    (row) =>
      row % 10 ? Number(row % 10 !== 5) : Promise.reject({ retryAfter: 5 }),
    callOf,
    0.8,
  );

/** @type {Record<string, import("./run.js").Workload>} */
export const workloads = {
  upstream: {
    title: "an `Upstream`'s call that reads its signal",
    size: 100,
    targets: { "cockatiel's four policies": 0.8 },
    contenders: guarded(10, inTurn, readSignal),
  },
  upstreamBusy: {
    title: "an `Upstream`'s calls from 50 callers",
    size: 100,
    targets: { "cockatiel's four policies": { Deno: 0.7, Node: 0.8 } },
    contenders: guarded(
      50,
      from50Callers,
      ({ signal }) => signal.aborted ? 0 : oneTurn(),
    ),
  },
  upstreamQueue: {
    title: "calls that queue for an `Upstream`'s 10 slots",
    contenders: {
      async "Belay"(size) {
        const upstream = new (await load("mod")).Upstream("server", {
          concurrency: 10,
          maxAttempts: 3,
        });
        return together(size, () => upstream.run(work));
      },
      async "cockatiel's retry and bulkhead"(size) {
        const { bulkhead, handleAll, retry, wrap } = await import("cockatiel");
        const policy = wrap(
          retry(handleAll, { maxAttempts: 2 }),
          bulkhead(10, Infinity),
        );
        return together(size, () => policy.execute(work));
      },
    },
  },
  upstreamKeys: {
    title: "an `Upstream`'s queue, with keys and priorities",
    contenders: {
      async "Belay"(size) {
        const upstream = new (await load("mod")).Upstream("server", {
          concurrency: 10,
          maxAttempts: 3,
        });
        const keys = Array.from({ length: size / 10 }, (_, i) => `tenant ${i}`);
        let count = 0;
        return together(
          size,
          () =>
            upstream.run(work, {
              key: keys[++count % keys.length],
              priority: count * 7919 % 101 % 100,
            }),
        );
      },
      "itself with neither": (size) =>
        workloads.upstreamQueue.contenders.Belay(size),
    },
  },
  upstreamBadRows: {
    title: "queued rows, of which 35 in each 100 fail together",
    size: 400,
    contenders: badRows(() => ({})),
  },
  upstreamBadKeys: {
    title: "such rows, with a key and a quota for each",
    size: 400,
    contenders: badRows((row) => ({ key: `row ${row}` }), {
      quotas: { requests: { permits: 10, per: { days: 30 } } },
    }),
  },
  upstreamBadRoutes: {
    title: "such rows, with keys and three labels",
    size: 400,
    contenders: badRows((row, size) => ({
      key: `tenant ${row % (size / 10)}`,
      label: `route ${row % 3}`,
    })),
  },
  upstreamBadAndWaiting: {
    title: "such rows, of which a quarter wait for their keys' quotas",
    size: 400,
    // Each even row has a key of its own. The odd ones share a key in pairs.
    contenders: badRows(
      (row) => ({ key: row % 2 ? `pair ${row >> 2}` : `row ${row}` }),
      { quotas: { requests: { permits: 1, per: { days: 30 } } } },
    ),
  },
  upstreamPauses: {
    title: "short pauses over a queue with staggered deadlines",
    size: 400,
    contenders: {
      // That one gives up before its turn, so each pause refuses a few calls.
      "Belay": shortPauses((row) => ({
        timeout: row % 10 === 5 ? row : 1000 + 10 * row,
      })),
      "itself with no deadlines": shortPauses(() => ({})),
    },
  },
  chunks: {
    title: "chunks of an `Upstream`'s stream, with an `attemptTimeout`",
    targets: { "a bare async generator": 4 },
    contenders: {
      async "Belay"(size) {
        const upstream = new (await load("mod")).Upstream("server", {
          attemptTimeout: 60_000,
        });
        return async () =>
          expectOnes(await upstream.stream(() => ones(size)), size);
      },
      "a bare async generator": (size) => () => expectOnes(ones(size), size),
    },
  },
};
