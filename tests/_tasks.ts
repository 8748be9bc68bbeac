// What the tests of `task/` share.

import { assertEquals } from "@std/assert";
import { sleep, type TaskContext } from "../mod.ts";
import { type FakeScheduledExecutor, withVirtualTime } from "../testing/mod.ts";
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

/** A test in virtual time, that may leave no timer, report or unhandled rejection. */
export function taskTest(name: string, body: (bench: Bench) => unknown): void {
  Deno.test(name, async () => {
    using errors = captureErrors();
    const unhandled = await unhandledIn(() =>
      withVirtualTime(async (clock) => {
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
          abortAfter(ms, reason) {
            const controller = new AbortController();
            clock.schedule(() => controller.abort(reason), ms);
            return controller.signal;
          },
        });
        assertEquals(clock.pending(), []);
      }, { stallTimeout: 20_000 })
    );
    await flush();
    assertEquals([unhandled, errors.list], [[], []]);
  });
}

/** A task that fails with `error` after `ms`, whatever its signal says. */
export const failAfter = (ms: number, error: unknown) => async () => {
  await sleep(ms);
  throw error;
};

/** What `promise` rejects with, or `"no error"`. */
export const errorOf = (promise: PromiseLike<unknown>) =>
  promise.then(() => "no error", (error) => error);
