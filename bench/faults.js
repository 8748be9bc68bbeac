// A simulation of faults, in virtual time. It prints what became of the calls as
// JSON. Usage: faults.js CONTENDER
//
// Calls arrive at random, 200 a second, each with a deadline of 1 s. The server
// has ten workers that take 40 ms a request, so it can do 250 a second. It queues
// the rest, and goes on working on requests that their callers have given up.

import { setMaxListeners } from "node:events";
import process from "node:process";
import FakeTimers from "@sinonjs/fake-timers";
import * as cockatiel from "cockatiel";
import { load, sum } from "./_library.js";

const { forEachConcurrent, retry, Upstream } = await load("mod");
const [START, END, AFTER] = [5000, 25_000, 40_000];

setMaxListeners(0); // cockatiel has all its calls listen to one signal.

// Arrivals, failures and every library's jitter all come from this one stream.
let seed;
Math.random = () => (seed = seed * 48271 % 2147483647) / 2147483647;

const retryAfter = (error) => error.retryAfter;

/** Its breaker and its limit on an attempt. A caller's own deadline is no failure. */
const guardWithCockatiel = () =>
  cockatiel.wrap(
    cockatiel.circuitBreaker(
      cockatiel.handleWhen((error) => !error.isCallers),
      {
        halfOpenAfter: 5000,
        breaker: new cockatiel.ConsecutiveBreaker(20),
      },
    ),
    {
      async execute(task, signal) {
        try {
          return await limitWithCockatiel(250).execute(task, signal);
        } catch (error) {
          throw signal.aborted
            ? Object.assign(new Error("Left"), { isCallers: true })
            : error;
        }
      },
    },
  );

const limitWithCockatiel = (ms) =>
  cockatiel.timeout(ms, {
    strategy: cockatiel.TimeoutStrategy.Aggressive,
    abortOnReturn: false,
  });

/** Its usual backoff is never shorter than a `Retry-After` of 0, so it needs no hook. */
const retryWithCockatiel = (isRetriable, attempts, initialDelay) =>
  cockatiel.retry(cockatiel.handleWhen(isRetriable), {
    maxAttempts: attempts - 1,
    backoff: new cockatiel.ExponentialBackoff({ initialDelay }),
  });

/** Each gives a function that makes one call: for serving requests, or for a batch. */
const CONTENDERS = {
  "retry": {
    serving: () => (task, options) =>
      retry(task, {
        timeout: 1000,
        attemptTimeout: 250,
        retryAfter,
        ...options,
      }),
    batch: () => (task) =>
      retry(task, {
        attemptTimeout: 250,
        maxAttempts: 12,
        minDelay: 1000,
        retryAfter,
      }),
  },
  "cockatiel": {
    serving() {
      const retries = retryWithCockatiel(
        (error) => !error.isBulkheadRejectedError,
        3,
        100,
      );
      const bulkhead = cockatiel.bulkhead(10, 60);
      // Each route has a breaker of its own.
      const guards = {};
      return (task, { timeout = 1000, label } = {}) =>
        cockatiel.wrap(
          limitWithCockatiel(timeout),
          retries,
          bulkhead,
          guards[label] ??= guardWithCockatiel(),
        ).execute(task);
    },
    batch() {
      const policy = cockatiel.wrap(
        retryWithCockatiel(() => true, 6, 100),
        // A refusal by the breaker uses up no attempt.
        cockatiel.retry(cockatiel.handleWhen(cockatiel.isBrokenCircuitError), {
          maxAttempts: Infinity,
          backoff: new cockatiel.ConstantBackoff(100),
        }),
        guardWithCockatiel(),
      );
      return (task) => policy.execute(task);
    },
  },
  "Upstream": {
    serving() {
      const upstream = new Upstream("server", {
        maxAttempts: 3,
        concurrency: 10,
        attemptTimeout: 250,
        retryAfter,
      });
      return (task, options) =>
        upstream.run(task, { timeout: 1000, ...options });
    },
    batch() {
      const upstream = new Upstream("server", {
        attemptTimeout: 250,
        maxAttempts: 5,
        waitForReady: true,
        retryAfter,
      });
      return (task) => upstream.run(task);
    },
  },
};

/** What the server does with one request during each fault. */
const FAULTS = {
  slow: () => ({ ms: 1000 * 10 / 75 }),
  hangs: () => ({ hangs: true }),
  fails: () => ({ refuses: true }),
  beckons: () => ({ refuses: true, retryAfter: "0" }),
  flaky: () => ({ fails: Math.random() < 0.2 }),
};

function createServer(treat) {
  const queue = [];
  let [idle, next] = [10, 0];
  function work() {
    while (idle > 0 && next < queue.length) {
      const { resolve, reject, isBad } = queue[next++];
      const { ms = 40, fails = isBad } = treat();
      idle--;
      setTimeout(() => {
        idle++;
        if (fails) reject(new Error("500"));
        else resolve();
        work();
      }, ms);
    }
  }
  return ({ signal }, isBad) =>
    new Promise((resolve, reject) => {
      const { hangs, refuses, retryAfter } = treat();
      signal.addEventListener("abort", () => reject(signal.reason));
      if (refuses) {
        setTimeout(reject, 1, Object.assign(new Error("503"), { retryAfter }));
      } else if (!hangs) {
        queue.push({ resolve, reject, isBad }), work();
      }
    });
}

async function simulate(body) {
  seed = 20_011;
  const clock = FakeTimers.install({
    toFake: ["setTimeout", "clearTimeout", "Date", "performance"],
    loopLimit: 1e7,
  });
  const result = body(clock);
  await clock.runAllAsync();
  clock.uninstall();
  return await result;
}

const serve = (create, fault) =>
  simulate(async (clock) => {
    const send = createServer(() =>
      clock.now >= START && clock.now < END ? fault() : {}
    );
    const [run, calls] = [create(), []];
    for (let time = 0; time < AFTER; time += 5 * Math.log(1 / Math.random())) {
      const call = { time, requests: 0 };
      const start = () => run((context) => (call.requests++, send(context)));
      calls.push(
        new Promise((resolve) => setTimeout(resolve, time)).then(start).then(
          () => ({ ...call, succeeded: 1 }),
          () => ({ ...call, succeeded: 0 }),
        ),
      );
    }
    const ended = await Promise.all(calls);
    const during = ended.filter(({ time }) => time >= START && time < END);
    const after = ended.filter(({ time }) => time >= END);
    const mean = (list, key) =>
      list.reduce((sum, call) => sum + call[key], 0) / list.length;
    return {
      during: mean(during, "succeeded"),
      requests: mean(during, "requests"),
      after: mean(after, "succeeded"),
      recovery: (after.findLast(({ succeeded }) => !succeeded)?.time ?? END) -
        END,
    };
  });

/** A healthy server gets 5 good calls a second, and 20 that have a fault of their own. */
const serveBeside = (create, { isBad, ...faulty }) =>
  simulate(async () => {
    const send = createServer(() => ({ ms: 100 + 100 * Math.random() }));
    const [run, good] = [create(), []];
    for (let time = 0; time < AFTER; time += 40 * Math.log(1 / Math.random())) {
      const isGood = Math.random() < 0.2;
      const call = new Promise((resolve) => setTimeout(resolve, time))
        .then(() =>
          isGood ? run(send) : run((context) => send(context, isBad), faulty)
        )
        .then(() => 1, () => 0);
      if (isGood) good.push(call);
    }
    return sum(await Promise.all(good)) / good.length;
  });

/** `outage` is what the server does for 60 s. Every `badEvery`th row always fails. */
const runBatch = (create, outage, badEvery = Infinity) =>
  simulate(async (clock) => {
    const send = createServer(() =>
      clock.now >= 2000 && clock.now < 62_000 ? outage : {}
    );
    const run = create();
    const isBad = (row) => (row + 1) % badEvery === 0;
    let [requests, lost] = [0, 0];
    await forEachConcurrent(
      Array(2000).keys(),
      (row) => run((context) => (requests++, send(context, isBad(row)))),
      { concurrency: 16, onError: (_, row) => lost += Number(!isBad(row)) },
    );
    return {
      lost,
      wasted: requests - (2000 - lost),
      seconds: clock.now / 1000,
    };
  });

const { serving, batch } = CONTENDERS[process.argv[2]];
const results = {};
for (const [name, fault] of Object.entries(FAULTS)) {
  results[name] = await serve(serving, fault);
}
results.batch = await runBatch(batch, FAULTS.fails());
results.beckonedBatch = await runBatch(batch, FAULTS.beckons());
results.badRows = await runBatch(batch, {}, 50);
results.shortTimeouts = await serveBeside(serving, { timeout: 50 });
results.route = await serveBeside(serving, { label: "broken", isBad: true });
console.log(JSON.stringify(results));
