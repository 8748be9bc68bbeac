// What the tests of `task/` share.

import { assertEquals } from "@std/assert";
import { sleep, systemScheduler, type TaskContext } from "../mod.ts";
import { type FakeScheduledExecutor, withVirtualTime } from "../testing/mod.ts";
import { creep } from "./_creeping.ts";
import { captureErrors, flush, unhandledIn } from "./_support.ts";

export interface Bench {
  clock: FakeScheduledExecutor;
  /** What has gone to the error handler. A test must take out all that it expects. */
  reported: unknown[];
  log: string[];
  /** A task that runs for `ms` or until stopped, and then takes `cleanUp` ms more. */
  worker(
    name: string,
    ms?: number,
    cleanUp?: number,
  ): (context: TaskContext) => Promise<string>;
  /** A signal that aborts after `ms`. */
  abortAfter(ms: number, reason?: unknown): AbortSignal;
}

/**
 * Makes `clock` creep by amounts that are too small to change a test's result, and
 * gives the test a view of it that rounds them away.
 */
function creepSlightly(clock: FakeScheduledExecutor): FakeScheduledExecutor {
  creep(clock, 1e-9, () => 1e-7);
  const now = () => Math.round(100 * clock.now()) / 100;
  return new Proxy(clock, {
    get(_, key) {
      const value = Reflect.get(clock, key);
      if (key === "now") return now;
      return typeof value === "function" ? value.bind(clock) : value;
    },
  });
}

/** A test in virtual time, that may leave no timer, report or unhandled rejection. */
export function taskTest(name: string, body: (bench: Bench) => unknown): void {
  addTest(name, body, (clock) => clock);
}

/** Like {@linkcode taskTest}, and again on a clock that creeps and fires late. */
export function timingTest(
  name: string,
  body: (bench: Bench) => unknown,
): void {
  taskTest(name, body);
  addTest(`${name}, on a clock that creeps`, body, creepSlightly);
}

function addTest(
  name: string,
  body: (bench: Bench) => unknown,
  prepare: (clock: FakeScheduledExecutor) => FakeScheduledExecutor,
): void {
  Deno.test(name, async () => {
    using errors = captureErrors();
    const unhandled = await unhandledIn(() =>
      withVirtualTime(async (still) => {
        const clock = prepare(still);
        const log: string[] = [];
        await body({
          clock,
          log,
          reported: errors.list,
          worker: (name, ms = Infinity, cleanUp = 0) => async ({ signal }) => {
            try {
              await sleep(ms, { signal });
              return name;
            } finally {
              if (cleanUp > 0) await sleep(cleanUp);
              log.push(`${name}@${clock.now()}`);
            }
          },
          abortAfter,
        });
      }, { stallTimeout: 20_000 })
    );
    await flush();
    assertEquals([unhandled, errors.list], [[], []]);
  });
}

/** A signal that aborts after `ms`, on the clock of the test that calls this. */
export function abortAfter(ms: number, reason?: unknown): AbortSignal {
  const controller = new AbortController();
  systemScheduler().schedule(() => controller.abort(reason), ms);
  return controller.signal;
}

/** A task that fails with `error` after `ms`, whatever its signal says. */
export const failAfter = (ms: number, error: unknown) => async () => {
  await sleep(ms);
  throw error;
};

/** What `promise` rejects with, or `"no error"`. */
export const errorOf = (promise: PromiseLike<unknown>) =>
  promise.then(() => "no error", (error) => error);
