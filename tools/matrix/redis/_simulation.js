// Runs the real script on a real Redis, in virtual time. The virtual clock takes the
// place of `TIME`, so that a minute or a day passes in a moment.

import assert from "node:assert/strict";
import { setErrorHandler, sleep, Upstream } from "@belay/concurrent";
import { withVirtualTime } from "@belay/concurrent/testing";
import { redisStore } from "@belay/concurrent/upstream/redis";
import { connectBlocking } from "./_blocking.js";
import { startRedis } from "./_redis.js";
import { fullest } from "./_support.js";
import { creep, seeded } from "./tests/_creeping.js";

const EPOCH = 1_800_000_000_000;

/** Redis expires keys by its own clock, so here they are kept. */
function inVirtualTime(script) {
  const parts = [/redis\.call\("TIME"\)/, /, "PX", .*\)(?=\))/];
  assert.ok(parts.every((part) => part.test(script)));
  return script.replace(parts[0], "{ ARGV[2], ARGV[3] }").replace(parts[1], "");
}

/** The scheduler of a process whose event loop is blocked about once a second. */
function blocking(clock, random) {
  const blocks = [{ end: 0 }];
  function whenFree(time) {
    while (blocks.at(-1).end < time) {
      const start = blocks.at(-1).end + 500 + 750 * random();
      blocks.push({ start, end: start + 50 + 150 * random() });
    }
    const block = blocks.findLast(({ start }) => start <= time);
    return Math.max(time, block?.end ?? 0);
  }
  return {
    now: () => clock.now(),
    execute: (task) => clock.execute(task),
    schedule(task, ms) {
      const now = clock.now();
      return clock.schedule(task, whenFree(now + ms) - now);
    },
  };
}

/** Runs `body` with a clock, a seeded `random`, and the means to add processes. */
export function simulationTest(name, body) {
  Deno.test(name, async () => {
    const server = await startRedis();
    const redis = connectBlocking(server.url);
    const [reported, random, hashes] = [[], seeded(1), new Map()];
    const previous = setErrorHandler((error) => reported.push(error));

    /** Runs the script at `time`. */
    function evaluate([, script, ...args], time) {
      if (!hashes.has(script)) {
        hashes.set(script, redis.call("script", "load", inVirtualTime(script)));
      }
      const micros = Math.floor(1000 * (EPOCH + time));
      const now = [Math.floor(micros / 1e6), micros % 1e6];
      return redis.call("evalsha", hashes.get(script), ...args, ...now);
    }

    /**
     * Each process has a store of its own. `roundTrip` is its distance from Redis. Once
     * its `isDead` is set, nothing that it sends arrives. Its `trouble`, if it has any, is
     * awaited before each command arrives, and `sent` lists its commands. Its `deliver`, if it
     * has one, is given the function that runs a command, and may call it late or twice.
     */
    function join(clock, quotas, settings = {}) {
      const {
        name = "shop",
        roundTrip = 0.3,
        isBlocked,
        storeTimeout = 5000,
        ...options
      } = settings;
      const { library = { Upstream, redisStore } } = settings;
      const scheduler = isBlocked ? blocking(clock, random) : clock;
      // These are not timers of the process, so they are not rounded up as those are.
      const travel = () =>
        new Promise((resolve) =>
          clock.schedule(resolve, { milliseconds: roundTrip / 2 })
        );
      const store = library.redisStore(async (command, key) => {
        upstream.commands++;
        upstream.sent.push({ time: clock.now(), cost: 1, key });
        if (upstream.isDead) return await new Promise(() => {});
        if (upstream.trouble) await upstream.trouble();
        await travel();
        const run = () => evaluate(command, clock.now());
        const reply = upstream.deliver ? await upstream.deliver(run) : run();
        await (isBlocked ? sleep(roundTrip / 2, { scheduler }) : travel());
        return reply;
      }, { timeout: storeTimeout, fallbackShare: settings.fallbackShare });
      const upstream = new library.Upstream(name, {
        quotas,
        store,
        scheduler,
        ...options,
      });
      return Object.assign(upstream, { commands: 0, sent: [] });
    }

    try {
      await withVirtualTime(async (clock) => {
        creep(clock);
        await body({
          clock,
          random,
          redis,
          reported,
          join: (...args) => join(clock, ...args),
        });
        await sleep(10_000); // The last commands get replies, or time out.
      }, { maxSteps: Infinity });
      assert.deepEqual(reported, []);
    } finally {
      setErrorHandler(previous);
      await redis.close();
      await server.stop();
    }
  });
}

/**
 * Keeps `members` from Redis for `ms`. Their commands are refused, or lost, or they stall
 * and all arrive at the end.
 */
export async function disconnect(members, kind, ms) {
  const end = sleep(ms);
  const troubles = {
    refused: () => Promise.reject(new Error("Connection is closed")),
    lost: () => new Promise(() => {}),
    stalled: () => end,
  };
  for (const member of members) member.trouble = troubles[kind];
  await end;
  for (const member of members) member.trouble = undefined;
}

/** Checks that no span passes `quota`, and gives the share that was used in `[from, to)`. */
export function shareUsed(uses, { permits, per }, from, to) {
  assert.ok(fullest(uses, per) <= permits, `${fullest(uses, per)} in one span`);
  const steady = uses.filter(({ time }) => time >= from && time < to);
  return fullest(steady, Infinity) / (permits * (to - from) / per);
}

/** Keeps `callers` calls of `task` going on `upstream` for `ms`. */
export async function keepBusy(upstream, callers, ms, task, options) {
  const stop = new AbortController();
  const { signal } = stop;
  const loops = Array.from({ length: callers }, async () => {
    while (!signal.aborted) {
      await upstream.run(task, { ...options, signal }).catch((error) =>
        signal.aborted || Promise.reject(error)
      );
    }
  });
  await Promise.all([...loops, sleep(ms).then(() => stop.abort())]);
}
