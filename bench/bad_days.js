// Workloads on tasks that share work, stream, fail or are cancelled.

import { expect, expectOnes, sum } from "./_library.js";
import {
  abortAll,
  boom,
  expectRejected,
  fail,
  one,
  repeat,
  times,
  untilAborted,
  versus,
  work,
} from "./_pairs.js";

/** A task that fails three times, and then gives 1. */
function flaky() {
  let attempts = 0;
  return () => ++attempts > 3 ? work() : fail();
}

const expectSum = async (calls) =>
  expect(sum(await Promise.all(calls)), calls.length);

/** What people write in place of `SingleFlight`. */
function sharing() {
  const flights = new Map();
  return (key, task) => {
    if (!flights.has(key)) {
      flights.set(
        key,
        task().finally(() => flights.delete(key)),
      );
    }
    return flights.get(key);
  };
}

/** Makes `size` calls that wait, of which ten run, and aborts them all. */
function abortQueue(size, run, onAbort) {
  const controller = new AbortController();
  const calls = times(size, () => run(controller.signal));
  return abortAll(controller, calls, onAbort);
}

function abortPLimit(size, { default: pLimit }) {
  const limit = pLimit({ concurrency: 10, rejectOnClear: true });
  const task = (signal) => (signal.throwIfAborted(), untilAborted({ signal }));
  return abortQueue(size, (signal) => limit(task, signal), limit.clearQueue);
}

async function* oneChunk() {
  yield 1;
}

/** @type {Record<string, import("./run.js").Workload>} */
export const workloads = {
  join: versus("joining a `SingleFlight`", {
    ours(size, { SingleFlight }) {
      const flight = new SingleFlight();
      return expectSum(times(size, () => flight.run(work)));
    },
    peer: "a map of promises",
    theirs(size) {
      const run = sharing();
      return expectSum(times(size, () => run(undefined, work)));
    },
    target: 4,
  }),
  flights: versus("a `SingleFlight` with a key for each caller", {
    ours(size, { SingleFlight }) {
      const flight = new SingleFlight();
      return expectSum(times(size, (key) => flight.run(work, { key })));
    },
    peer: "a map of promises",
    theirs(size) {
      const run = sharing();
      return expectSum(times(size, (key) => run(key, work)));
    },
  }),
  retryFails: versus("retries that each fail three times, with 1 ms between", {
    ours(size, { retry }) {
      const options = { maxAttempts: 4, minDelay: 1, maxDelay: 1, jitter: 0 };
      return expectSum(times(size, () => retry(flaky(), options)));
    },
    peer: "cockatiel",
    from: "cockatiel",
    theirs(size, { ConstantBackoff, handleAll, retry }) {
      const policy = retry(handleAll, {
        maxAttempts: 3,
        backoff: new ConstantBackoff(1),
      });
      return expectSum(times(size, () => policy.execute(flaky())));
    },
    target: 1.5,
  }),
  stream: versus("`streamConcurrent`, 10 at once", {
    ours: (size, { streamConcurrent }) =>
      expectOnes(
        streamConcurrent(Array(size).keys(), work, { concurrency: 10 }),
        size,
      ),
    peer: "p-map",
    from: "p-map",
    theirs: (size, { pMapIterable }) =>
      expectOnes(
        pMapIterable(Array(size).keys(), work, { concurrency: 10 }),
        size,
      ),
    target: 1,
  }),
  itemsFail: versus(
    "`forEachConcurrent` with `onError`, where every item fails",
    {
      async ours(size, { forEachConcurrent }) {
        let failures = 0;
        await forEachConcurrent(Array(size).keys(), fail, {
          concurrency: 10,
          onError: () => void failures++,
        });
        expect(failures, size);
      },
      peer: "p-map",
      from: "p-map",
      async theirs(size, { default: pMap }) {
        const options = { concurrency: 10, stopOnError: false };
        const { errors } = await pMap(Array(size).keys(), fail, options).catch((
          error,
        ) => error);
        expect(errors.length, size);
      },
    },
  ),
  scopeFails: versus("a scope whose failure stops its forks", {
    ours: (size, { taskScope }) =>
      expectRejected([taskScope(({ fork }) => {
        times(size, () => fork(untilAborted));
        throw boom;
      })]),
    peer: "Effect.all",
    from: "effect",
    theirs(size, { Effect }) {
      const forks = times(
        size,
        () => Effect.tryPromise((signal) => untilAborted({ signal })),
      );
      const all = Effect.all([...forks, Effect.fail(boom)], {
        concurrency: "unbounded",
      });
      return expectRejected([Effect.runPromise(all)]);
    },
    size: 100,
  }),
  limitAborted: versus("aborting the queue of a limit of 10", {
    ours(size, { ConcurrencyLimiter }) {
      const limiter = new ConcurrencyLimiter(10);
      return abortQueue(
        size,
        (signal) => limiter.run(untilAborted, { signal }),
      );
    },
    peer: "p-limit",
    from: "p-limit",
    theirs: abortPLimit,
  }),
  limitShutdown: versus("`shutdown` of a limit of 10, with a queue", {
    async ours(size, { ConcurrencyLimiter }) {
      const limiter = new ConcurrencyLimiter(10);
      const calls = times(size, () => limiter.run(work));
      await limiter.shutdown({ timeout: 60_000 });
      await expectSum(calls);
    },
    peer: "p-queue",
    from: "p-queue",
    async theirs(size, { default: PQueue }) {
      const queue = new PQueue({ concurrency: 10 });
      const calls = times(size, () => queue.add(work));
      await queue.onIdle();
      await expectSum(calls);
    },
  }),
  permitsAborted: versus("aborting the queue of a `RateLimiter`", {
    ours(size, { RateLimiter }) {
      const rate = new RateLimiter(1, 60_000);
      rate.tryAcquire();
      return abortQueue(size, (signal) => rate.acquire({ signal }));
    },
    peer: "p-throttle (strict)",
    from: "p-throttle",
    theirs(size, { default: pThrottle }) {
      const controller = new AbortController();
      const { signal } = controller;
      const acquire = pThrottle({
        limit: 1,
        interval: 1000,
        strict: true,
        signal,
      })(one);
      acquire();
      return abortQueue(size, acquire, () => controller.abort());
    },
  }),
  timeLeft: versus("`timeLeft`, under two limits", {
    ours: (size, { retry, timeLeft }) =>
      retry(
        ({ signal }) =>
          expect(sum(times(size, () => timeLeft(signal) > 0)), size),
        { timeout: 60_000, attemptTimeout: 30_000 },
      ),
    peer: "reading the clock",
    theirs(size) {
      const deadline = performance.now() + 30_000;
      expect(sum(times(size, () => deadline - performance.now() > 0)), size);
    },
  }),
  upstreamAborted: versus("aborting an `Upstream`'s queue", {
    ours(size, { Upstream }) {
      const upstream = new Upstream("server", { concurrency: 10 });
      return abortQueue(
        size,
        (signal) => upstream.run(untilAborted, { signal }),
      );
    },
    peer: "p-limit",
    from: "p-limit",
    theirs: abortPLimit,
    target: 1.5,
  }),
  upstreamFails: versus("an `Upstream`'s call that fails", {
    ours(size, { Upstream }) {
      const upstream = new Upstream("server", { breaker: false });
      return repeat(size, () => upstream.run(fail).catch(one));
    },
    peer: "cockatiel's retry and bulkhead",
    from: "cockatiel",
    theirs(size, { bulkhead, handleAll, retry, wrap }) {
      const policy = wrap(
        retry(handleAll, { maxAttempts: 0 }),
        bulkhead(10, Infinity),
      );
      return repeat(size, () => policy.execute(fail).catch(one));
    },
    size: 100,
  }),
  openStream: versus(
    "opening an `Upstream`'s stream of one chunk, and reading it",
    {
      async ours(size, { Upstream }) {
        const upstream = new Upstream("server", {
          concurrency: 10,
          maxAttempts: 3,
          attemptTimeout: 60_000,
        });
        for (let i = 0; i < size; i++) {
          await expectOnes(
            await upstream.stream(oneChunk),
            1,
          );
        }
      },
      peer: "cockatiel's four policies",
      from: "./_cockatiel.js",
      async theirs(size, { fourPolicies }) {
        const policy = fourPolicies(10);
        for (let i = 0; i < size; i++) {
          await policy.execute(() => expectOnes(oneChunk(), 1));
        }
      },
      target: 1.5,
      size: 100,
    },
  ),
};
