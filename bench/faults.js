// A simulation of faults, in virtual time. It prints what became of the calls as
// JSON. Usage: faults.js CONTENDER
//
// Calls arrive at random, 200 a second, each with a deadline of 1 s. The server
// has ten workers that take 40 ms a request, so it can do 250 a second. It queues
// the rest, and goes on working on requests that their callers have given up.

import process from "node:process";
import FakeTimers from "@sinonjs/fake-timers";
import * as cockatiel from "cockatiel";
import { load } from "./_library.js";

const { forEachConcurrent, retry, Upstream } = await load("mod");
const [START, END, AFTER] = [5000, 25_000, 40_000];

// Arrivals, failures and every library's jitter all come from this one stream.
let seed;
Math.random = () => (seed = seed * 48271 % 2147483647) / 2147483647;

function wrapCockatiel({ attempts, initialDelay, deadline, queue }) {
  const { handleAll, timeout, TimeoutStrategy: { Aggressive } } = cockatiel;
  const policy = cockatiel.wrap(
    ...deadline ? [timeout(deadline, Aggressive)] : [],
    cockatiel.retry(
      deadline
        ? cockatiel.handleWhen((error) => !error.isBulkheadRejectedError)
        : handleAll,
      {
        maxAttempts: attempts - 1,
        backoff: new cockatiel.ExponentialBackoff({ initialDelay }),
      },
    ),
    cockatiel.bulkhead(10, queue),
    cockatiel.circuitBreaker(handleAll, {
      halfOpenAfter: 5000,
      breaker: new cockatiel.ConsecutiveBreaker(20),
    }),
    timeout(250, Aggressive),
  );
  return (task) => policy.execute(task);
}

/** Each gives a function that makes one call: for serving requests, or for a batch. */
const CONTENDERS = {
  "retry": {
    serving: () => (task) =>
      retry(task, { timeout: 1000, attemptTimeout: 250 }),
    batch: () => (task) =>
      retry(task, { attemptTimeout: 250, maxAttempts: 12, minDelay: 1000 }),
  },
  "cockatiel": {
    serving: () =>
      wrapCockatiel({
        attempts: 3,
        initialDelay: 100,
        deadline: 1000,
        queue: 60,
      }),
    batch: () => wrapCockatiel({ attempts: 20, initialDelay: 1000, queue: 16 }),
  },
  "Upstream": {
    serving() {
      const upstream = new Upstream("server", {
        concurrency: 10,
        attemptTimeout: 250,
      });
      return (task) => upstream.run(task, { timeout: 1000 });
    },
    batch() {
      const upstream = new Upstream("server", {
        attemptTimeout: 250,
        maxAttempts: 5,
        waitForReady: true,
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
  flaky: () => ({ fails: Math.random() < 0.2 }),
};

function createServer(treat) {
  const queue = [];
  let [idle, next] = [10, 0];
  function work() {
    while (idle > 0 && next < queue.length) {
      const { resolve, reject } = queue[next++];
      const { ms = 40, fails } = treat();
      idle--;
      setTimeout(() => {
        idle++;
        if (fails) reject(new Error("500"));
        else resolve();
        work();
      }, ms);
    }
  }
  return ({ signal }) =>
    new Promise((resolve, reject) => {
      const { hangs, refuses } = treat();
      signal.addEventListener("abort", () => reject(signal.reason));
      if (refuses) setTimeout(() => reject(new Error("503")), 1);
      else if (!hangs) queue.push({ resolve, reject }), work();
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

const runBatch = (create) =>
  simulate(async (clock) => {
    const send = createServer(() => ({
      refuses: clock.now >= 2000 && clock.now < 62_000,
    }));
    const run = create();
    let [requests, lost] = [0, 0];
    await forEachConcurrent(Array(2000), () =>
      run((context) => (requests++, send(context))), {
      concurrency: 16,
      onError: () =>
        lost++,
    });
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
results.batch = await runBatch(batch);
console.log(JSON.stringify(results));
