// Workloads on time limits and services.

import { expect, from50Callers, inTurn, load, oneTurn } from "./_library.js";
import { work } from "./_pairs.js";

const LIMIT = 1000;
const workWith = (signal) => Promise.resolve(signal.aborted ? 0 : 1);

/** Makes `10 * size` calls at once, of which every tenth hangs. */
const atOnce = (size, call) => async () => {
  const hang = () => new Promise(() => {});
  const calls = [];
  for (let i = 0; i < 10 * size; i++) calls.push(call(i % 10 ? work : hang));
  const outcomes = await Promise.allSettled(calls);
  expect(outcomes.filter(({ status }) => status === "rejected").length, size);
};

async function race(task, ms) {
  let timer;
  const timeout = new Promise((_, reject) => {
    timer = setTimeout(() => reject(new Error("Timed out")), ms);
  });
  try {
    return await Promise.race([task(), timeout]);
  } finally {
    clearTimeout(timer);
  }
}

const newLimiter = async () => new (await load("mod")).SimpleTimeLimiter();
/** By default p-timeout makes an error for each call. With a fallback it makes none. */
async function loadPTimeout() {
  const { default: pTimeout, TimeoutError } = await import("p-timeout");
  const fallback = () => Promise.reject(new TimeoutError("Timed out"));
  return (promise, milliseconds) =>
    pTimeout(promise, { milliseconds, fallback });
}

/** @type {Record<string, import("./run.js").Workload>} */
export const workloads = {
  timed: {
    title: "a timed call that succeeds",
    size: 100,
    targets: { "p-timeout": 0.3, "Promise.race": 1.1 },
    contenders: {
      async "Belay"(size) {
        const limiter = await newLimiter();
        return inTurn(size, () => limiter.callWithTimeout(work, LIMIT));
      },
      async "p-timeout"(size) {
        const pTimeout = await loadPTimeout();
        return inTurn(size, () => pTimeout(work(), LIMIT));
      },
      "Promise.race": (size) => inTurn(size, () => race(work, LIMIT)),
      async "@std/async"(size) {
        const std = await import("@std/async").catch(() => {});
        return std && inTurn(size, () => std.deadline(work(), LIMIT));
      },
    },
  },
  signal: {
    title: "a timed call that reads its signal",
    size: 100,
    targets: { "cockatiel": 0.7, "Effect": 0.7 },
    contenders: {
      async Belay(size) {
        const limiter = await newLimiter();
        return inTurn(
          size,
          () =>
            limiter.callWithTimeout(({ signal }) => workWith(signal), LIMIT),
        );
      },
      async cockatiel(size) {
        const { timeout, TimeoutStrategy } = await import("cockatiel");
        const policy = timeout(LIMIT, {
          strategy: TimeoutStrategy.Aggressive,
          abortOnReturn: false,
        });
        return inTurn(
          size,
          () => policy.execute(({ signal }) => workWith(signal)),
        );
      },
      async Effect(size) {
        const { Effect } = await import("effect");
        return inTurn(
          size,
          () =>
            Effect.runPromise(Effect.timeout(Effect.promise(workWith), LIMIT)),
        );
      },
    },
  },
  proxied: {
    title: "a call through a time-limited proxy",
    size: 100,
    targets: { "p-timeout": 1 },
    contenders: {
      async "Belay"(size) {
        const limited = (await newLimiter()).newProxy({ work }, LIMIT);
        return inTurn(size, () => limited.work());
      },
      async "p-timeout"(size) {
        const pTimeout = await loadPTimeout();
        const client = { work };
        return inTurn(size, () => pTimeout(client.work(), LIMIT));
      },
    },
  },
  busy: {
    title: "timed calls from 50 callers",
    size: 100,
    targets: { "Promise.race": { Deno: 0.7, Node: 1 } },
    contenders: {
      async "Belay"(size) {
        const limiter = await newLimiter();
        return from50Callers(
          size,
          () => limiter.callWithTimeout(oneTurn, LIMIT),
        );
      },
      "Promise.race": (size) => from50Callers(size, () => race(oneTurn, LIMIT)),
      "no limit at all": (size) => from50Callers(size, oneTurn),
    },
  },
  inFlight: {
    title: "ten timed calls in flight, of which one times out",
    size: 100,
    contenders: {
      async "Belay"(size) {
        const limiter = await newLimiter();
        return atOnce(size, (task) => limiter.callWithTimeout(task, 1));
      },
      async "p-timeout"(size) {
        const pTimeout = await loadPTimeout();
        return atOnce(size, (task) => pTimeout(task(), 1));
      },
      "Promise.race": (size) => atOnce(size, (task) => race(task, 1)),
    },
  },
  services: {
    title: "creating, starting and stopping services",
    targets: { "avvio": 0.25 },
    contenders: {
      async Belay(size) {
        const { createService, ServiceManager } = await load("mod");
        return async () => {
          let steps = 0;
          const step = () => Promise.resolve(void steps++);
          const services = [];
          for (let i = 0; i < size; i++) {
            services.push(createService({ start: step, stop: step }));
          }
          const manager = new ServiceManager(services);
          await manager.startAsync().awaitHealthy();
          await manager.stopAsync().awaitStopped();
          expect(steps, 2 * size);
        };
      },
      async avvio(size) {
        const { default: avvio } = await import("avvio");
        return async () => {
          let steps = 0;
          const step = () => Promise.resolve(void steps++);
          const app = avvio();
          const plugin = (instance) => (instance.onClose(step), step());
          for (let i = 0; i < size; i++) app.use(plugin);
          await app.ready();
          await app.close();
          expect(steps, 2 * size);
        };
      },
    },
  },
};
