// Workloads on owned tasks. A contender loads its library and returns one operation.

import { setMaxListeners } from "node:events";
import { expect, inStore, inTurn, load, sum, together } from "./_library.js";
import { one, work } from "./_pairs.js";

const fail = () => Promise.reject(new Error("It failed"));
const defaultOf = async (name) => (await import(name)).default;

/** Each gives a function that runs a task within a limit. */
export const limiters = {
  async "Belay"(limit) {
    const limiter = new (await load("mod")).ConcurrencyLimiter(limit);
    return (task) => limiter.run(task);
  },
  "p-limit": async (limit) => (await defaultOf("p-limit"))(limit),
  async "fastq"(limit) {
    const queue = (await defaultOf("fastq")).promise((task) => task(), limit);
    return (task) => queue.push(task);
  },
};

const limited = Object.fromEntries(
  Object.entries(limiters).map(([name, make]) => [name, async (size) => {
    const run = await make(10);
    return together(size, () => run(work));
  }]),
);

/** Has `each` visit `size` items, and checks that it did. */
function visiting(size, each) {
  const items = [...Array(size).keys()];
  return async () => {
    let visited = 0;
    await each(items, () => (visited++, work()));
    expect(visited, size);
  };
}

async function forEach(size, options) {
  const { forEachConcurrent } = await load("mod");
  return visiting(
    size,
    (items, visit) =>
      forEachConcurrent(items, visit, { concurrency: 10, ...options }),
  );
}

/** Each gives the crawler's job: 16 at once, with retries, a limit on each attempt and a deadline. */
export const crawlers = {
  async "Belay"() {
    const { mapConcurrent, retry } = await load("mod");
    return (items, download, signal) =>
      mapConcurrent(
        items,
        (item, { signal }) =>
          retry(({ signal }) => download(item, signal), {
            signal,
            attemptTimeout: 60_000,
          }),
        { concurrency: 16, timeout: 600_000, signal },
      );
  },
  async "p-queue with p-retry"() {
    const [PQueue, pRetry] = await Promise.all(
      ["p-queue", "p-retry"].map(defaultOf),
    );
    // Its fastest and smallest form: it adds items only as the queue empties. Each
    // attempt clears its timer and removes its listener, where `AbortSignal.timeout`
    // and `AbortSignal.any` would be slower and would leave both behind.
    return async (items, download, outer) => {
      const signal = AbortSignal.any([outer, AbortSignal.timeout(600_000)]);
      setMaxListeners(0, signal);
      const attempt = async (item) => {
        const limit = new AbortController();
        const abort = () => limit.abort();
        const timer = setTimeout(abort, 60_000);
        signal.addEventListener("abort", abort);
        try {
          return await download(item, limit.signal);
        } finally {
          clearTimeout(timer);
          signal.removeEventListener("abort", abort);
        }
      };
      const queue = new PQueue({ concurrency: 16 });
      const results = [];
      for (const item of items) {
        if (queue.size >= 64) await queue.onEmpty();
        const index = results.push(0) - 1;
        queue.add(
          async () =>
            results[index] = await pRetry(() => attempt(item), {
              retries: 2,
              signal,
            }),
          { signal },
        );
      }
      await queue.onIdle();
      return results;
    };
  },
};

/** Runs a crawler on `size` items. `onItem` is called as each is downloaded. */
export async function crawl(crawler, size, onItem) {
  const download = (item, signal) => {
    onItem?.(item);
    return Promise.resolve(signal.aborted ? 0 : 1);
  };
  expect(
    sum(
      await crawler(Array(size).keys(), download, new AbortController().signal),
    ),
    size,
  );
}

/** @type {Record<string, import("./run.js").Workload>} */
export const workloads = {
  limit: {
    title: "calls through a limit of 10",
    targets: { "p-limit": 0.5, "fastq": 1.1 },
    contenders: limited,
  },
  limitInStore: {
    title: "a limit of 10, with an `AsyncLocalStorage` store",
    contenders: inStore(limited),
  },
  limitWatched: {
    title: "a limit of 10, with a watch on",
    targets: { "itself with none": 2 },
    contenders: {
      async "Belay"(size) {
        let waited = 0;
        (await load("mod")).watchTasks((report) => waited += report.waited);
        return limited.Belay(size);
      },
      "itself with none": limited.Belay,
    },
  },
  limitFails: {
    title: "a limited call that fails",
    size: 100,
    targets: { "the bare failing call": 2 },
    contenders: {
      async "Belay"(size) {
        const run = await limiters.Belay(10);
        return inTurn(size, () => run(fail).catch(one));
      },
      "the bare failing call": (size) => inTurn(size, () => fail().catch(one)),
    },
  },
  map: {
    title: "`mapConcurrent`, 10 at once",
    targets: { "p-map": 0.9 },
    contenders: {
      async "Belay"(size) {
        const { mapConcurrent } = await load("mod");
        const items = Array(size).fill(0);
        return async () =>
          expect(
            sum(await mapConcurrent(items, work, { concurrency: 10 })),
            size,
          );
      },
      async "p-map"(size) {
        const pMap = await defaultOf("p-map");
        const items = Array(size).fill(0);
        return async () =>
          expect(sum(await pMap(items, work, { concurrency: 10 })), size);
      },
    },
  },
  forEach: {
    title: "`forEachConcurrent`, 10 at once",
    targets: { "p-map": 0.8 },
    contenders: {
      "Belay": (size) => forEach(size, {}),
      async "p-map"(size) {
        const pMap = await defaultOf("p-map");
        return visiting(
          size,
          (items, visit) => pMap(items, visit, { concurrency: 10 }),
        );
      },
    },
  },
  forEachByKey: {
    title: "`forEachConcurrent`, with 50 keys",
    targets: { "itself with none": 2 },
    contenders: {
      "Belay": (size) =>
        forEach(size, { key: (item) => item * item % 997 % 50 }),
      "itself with none": (size) => forEach(size, {}),
    },
  },
  scope: {
    title: "a scope's forks",
    targets: { "Effect.all": 0.7 },
    contenders: {
      async "Belay"(size) {
        const { allAsList, taskScope } = await load("mod");
        return async () => {
          const values = await taskScope(({ fork }) => {
            const forks = [];
            for (let i = 0; i < size; i++) forks.push(fork(work));
            return allAsList(forks);
          });
          expect(sum(values), size);
        };
      },
      async "Effect.all"(size) {
        const { Effect } = await import("effect");
        return async () => {
          const forks = [];
          for (let i = 0; i < size; i++) forks.push(Effect.promise(work));
          expect(
            sum(
              await Effect.runPromise(
                Effect.all(forks, { concurrency: "unbounded" }),
              ),
            ),
            size,
          );
        };
      },
    },
  },
  retry: {
    title: "a retry whose first attempt succeeds",
    size: 100,
    targets: { "p-retry": 1.2, "cockatiel": 1.3 },
    contenders: {
      async "Belay"(size) {
        const { retry } = await load("mod");
        const options = { maxAttempts: 3 };
        return inTurn(size, () => retry(work, options));
      },
      async "p-retry"(size) {
        const pRetry = await defaultOf("p-retry");
        const options = { retries: 2 };
        return inTurn(size, () => pRetry(work, options));
      },
      async "cockatiel"(size) {
        const { ExponentialBackoff, handleAll, retry } = await import(
          "cockatiel"
        );
        const policy = retry(handleAll, {
          maxAttempts: 2,
          backoff: new ExponentialBackoff(),
        });
        return inTurn(size, () => policy.execute(work));
      },
    },
  },
  ownedRetry: {
    title: "a retry that is given a task's signal",
    targets: { "itself with none": 1.5 },
    contenders: {
      async "Belay"(size) {
        const { retry, taskScope } = await load("mod");
        return () =>
          taskScope(({ signal }) => {
            const options = { maxAttempts: 3, signal };
            return inTurn(size, () => retry(work, options))();
          });
      },
      "itself with none": (size) => workloads.retry.contenders.Belay(size),
    },
  },
  permit: {
    title: "a permit that is available",
    targets: { "p-throttle (strict)": 1, "limiter": 0.8 },
    contenders: {
      async "Belay"(size) {
        const { RateLimiter } = await load("mod");
        return async () => {
          const rate = new RateLimiter(size, 60_000, { burst: size });
          for (let i = 0; i < size; i++) await rate.acquire();
          expect(rate.tryAcquire(), false);
        };
      },
      async "p-throttle (strict)"(size) {
        const pThrottle = await defaultOf("p-throttle");
        return async () => {
          const acquire = pThrottle({
            limit: size,
            interval: 60_000,
            strict: true,
          })(() => {});
          for (let i = 0; i < size; i++) await acquire();
          expect(acquire.queueSize, 0);
        };
      },
      async "limiter"(size) {
        const { RateLimiter } = await import("limiter");
        return async () => {
          const rate = new RateLimiter({
            tokensPerInterval: size,
            interval: 60_000,
          });
          for (let i = 0; i < size; i++) await rate.removeTokens(1);
          expect(rate.tryRemoveTokens(1), false);
        };
      },
    },
  },
  crawl: {
    title: "a whole job: a map with retries, timeouts and a deadline",
    targets: { "p-queue with p-retry": 0.5 },
    contenders: Object.fromEntries(
      Object.entries(crawlers).map(([name, make]) => [name, async (size) => {
        const crawler = await make();
        return () => crawl(crawler, size);
      }]),
    ),
  },
};
