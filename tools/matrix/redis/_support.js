// What the tests on a real Redis share. A "member" stands for one process: it has
// a connection, a store and an upstream of its own.

import { setErrorHandler, sleep, Upstream } from "@belay/concurrent";
import { redisStore } from "@belay/concurrent/upstream/redis";
import { Redis } from "ioredis";
import { startRedis } from "./_redis.js";

export const perSecond = (permits, burst = 1) => ({
  permits,
  per: 1000,
  burst,
});

/** A cap of so many tokens a day. */
export const daily = (permits, burst = permits) => ({
  tokens: { permits, per: 86_400_000, burst },
});

/** A script that gives the value of its key as JSON. */
export const AS_JSON =
  'return cjson.encode(cmsgpack.unpack(redis.call("GET", KEYS[1])))';

/** Runs `body` with a server, and with the means to add members to it. */
export function redisTest(name, body) {
  Deno.test(name, async () => {
    const [server, clients, reported] = [await startRedis(), [], []];
    const previous = setErrorHandler((error) => reported.push(error));
    async function join(
      quotas,
      { name = "shop", wrap = (send) => send, store, ...options } = {},
    ) {
      const client = new Redis(server.url, {
        retryStrategy: () => 50,
        maxRetriesPerRequest: null,
      });
      clients.push(client.on("error", () => {}));
      await client.ping();
      const send = wrap(([name, ...args]) => client.call(name, ...args));
      return new Upstream(name, {
        quotas,
        waitForReady: true,
        store: redisStore(send, store),
        ...options,
      });
    }
    try {
      await body({ server, join, reported });
      if (reported.length > 0) throw reported[0];
    } finally {
      await sleep(20);
      setErrorHandler(previous);
      clients.forEach((client) => client.disconnect());
      await server.stop();
    }
  });
}

/** Keeps `callers` calls waiting on `upstream` for `ms`, and gives when each started. */
export async function press(upstream, callers, ms, options = {}) {
  const [uses, stop] = [[], new AbortController()];
  const { signal } = stop;
  const loops = Array.from({ length: callers }, async () => {
    while (!signal.aborted) {
      await upstream.run(
        () => uses.push({ time: performance.now(), cost: 1 }),
        { signal, ...options },
      )
        .catch((error) => signal.aborted || Promise.reject(error));
    }
  });
  await Promise.all([...loops, sleep(ms).then(() => stop.abort())]);
  return uses;
}

/** The most that any span shorter than `per` holds. */
export function fullest(uses, per) {
  const sorted = uses.toSorted((a, b) => a.time - b.time);
  let [most, sum, first] = [0, 0, 0];
  for (const { time, cost } of sorted) {
    for (sum += cost; time - sorted[first].time >= per;) {
      sum -= sorted[first++].cost;
    }
    most = Math.max(most, sum);
  }
  return most;
}

/** When one call gets its turn. */
export const startOf = (upstream, options) =>
  upstream.run(() => performance.now(), options);
