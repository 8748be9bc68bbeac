// Runs in workerd: requests share limiters that were made at the top of a module.

import {
  ConcurrencyLimiter,
  RateLimiter,
  SingleFlight,
  sleep,
  Upstream,
} from "@belay/concurrent";

const limiter = new ConcurrencyLimiter(1, { queueTimeout: 20_000 });
const rate = new RateLimiter(1, 30);
const upstream = new Upstream("shop", {
  concurrency: 1,
  quotas: { requests: { permits: 1, per: 30 } },
});
const flights = new SingleFlight();
let running = 0;
let most = 0;
let calls = 0;

/** Each runs a task through one of the shared objects. */
const WAYS = {
  limiter: (task, options) => limiter.run(task, options),
  rate: (task, options) => rate.acquire(options).then(() => task(options)),
  upstream: (task, options) => upstream.run(task, options),
  keys: (task, options) =>
    upstream.run(task, { ...options, key: `${calls++ % 3}` }),
  async stream(task, options) {
    const chunks = await upstream.stream(async function* (context) {
      yield "first";
      yield await task(context);
    }, { ...options, key: `${calls++ % 3}` });
    let last;
    for await (last of chunks);
    return last;
  },
  flight: (task, options) => flights.run(task, options),
  idle: (task, options) =>
    limiter.run(task, options).then((value) =>
      limiter.awaitIdle().then(() => value)
    ),
};

/** Serves `/shared/WAY/MANNER`. */
export async function serveShared(path) {
  const [, , way, manner] = path.split("/");
  // Only the request that made a controller may abort it.
  const own = new AbortController();
  const caller = new AbortController();
  async function task({ signal }) {
    own.abort();
    if (manner === "ends") return await sleep(60_000, { signal });
    most = Math.max(most, ++running);
    await sleep(20, { signal }).finally(() => running--);
    return "served";
  }
  const call = WAYS[way](task, {
    signal: caller.signal,
    timeout: manner === "hurries" ? 5 : 20_000,
  });
  // This request ends with its call still queued, or still running.
  if (manner === "ends") return "ended";
  return await call.catch((error) =>
    /Timeout|Rejected/.test(error.name) ? "late" : `${error}`
  );
}

/** Sends requests at once, in several mixtures, and then one more. */
export async function checkSharing(self, expect) {
  const send = async (way, manner) =>
    (await self.fetch(`http://localhost/shared/${way}/${manner}`)).text();
  for (const way of Object.keys(WAYS)) {
    const mixtures = [
      "waits waits waits waits",
      "waits ends ends waits",
      "ends waits waits",
      "waits hurries waits",
      "ends",
    ];
    for (const mixture of mixtures) {
      most = 0;
      const manners = mixture.split(" ");
      const replies = await Promise.all(
        manners.map((manner) => send(way, manner)),
      );
      replies.push(await send(way, "waits"));
      const wanted = [...manners, "waits"].map((manner) =>
        ({ waits: "served", ends: "ended", hurries: "late" })[manner]
      );
      expect(`${way}: ${replies}`, `${way}: ${wanted}`);
      if (way !== "rate") expect(most, 1);
    }
  }
  expect(
    `${[limiter.runningCount, limiter.queuedCount, upstream.status().running]}`,
    "0,0,0",
  );
}
