// Workloads on `Upstream`. A contender loads its library and returns one operation.

import { inTurn, load, together } from "./_library.js";

const readSignal = ({ signal }) => Promise.resolve(signal.aborted ? 0 : 1);
const work = () => Promise.resolve(1);

/** @type {Record<string, import("./run.js").Workload>} */
export const workloads = {
  upstream: {
    title: "a call through an `Upstream`, reading its signal",
    targets: { "cockatiel's four policies": 0.8 },
    contenders: {
      async "Belay"(size) {
        const { Upstream } = await load("mod");
        const upstream = new Upstream("server", {
          concurrency: 10,
          attemptTimeout: 60_000,
        });
        return inTurn(size, () => upstream.run(readSignal));
      },
      async "cockatiel's four policies"(size) {
        const cockatiel = await import("cockatiel");
        const { handleAll, TimeoutStrategy } = cockatiel;
        const policy = cockatiel.wrap(
          cockatiel.retry(handleAll, {
            maxAttempts: 2,
            backoff: new cockatiel.ExponentialBackoff(),
          }),
          cockatiel.circuitBreaker(handleAll, {
            halfOpenAfter: 5000,
            breaker: new cockatiel.ConsecutiveBreaker(20),
          }),
          cockatiel.bulkhead(10, Infinity),
          cockatiel.timeout(60_000, {
            strategy: TimeoutStrategy.Cooperative,
            abortOnReturn: false,
          }),
        );
        return inTurn(size, () => policy.execute(readSignal));
      },
    },
  },
  upstreamQueue: {
    title: "1,000 calls queue for an `Upstream`'s 10 slots",
    growth: 10_000,
    contenders: {
      async "Belay"(size) {
        const upstream = new (await load("mod")).Upstream("server", {
          concurrency: 10,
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
};
