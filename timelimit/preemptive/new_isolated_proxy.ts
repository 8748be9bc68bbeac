import { isAbsolute } from "node:path";
import { pathToFileURL } from "node:url";
import { checkCount, checkObject, refuse } from "../../core/_check.ts";
import { ASYNC_DISPOSE } from "../../core/_host.ts";
import { type Duration, toPositiveMillis } from "../../core/duration.ts";
import type { TimeLimited } from "./time_limited.ts";
import { Pool } from "./_pool.ts";
import { spawnChild } from "./_spawn.ts";

/** Options for {@linkcode newIsolatedProxy}. */
export interface IsolatedProxyOptions {
  /** How many processes may run calls at once. Default: 1. */
  concurrency?: number | undefined;
  /** How many calls may wait; more get `RejectedError`. Default: 10,000. */
  maxQueued?: number | undefined;
  /**
   * How long a call may wait for a free process, which includes that process's
   * start. Default: no limit.
   */
  queueTimeout?: Duration | undefined;
}

const START_TIMEOUT = 5000;

function toSpecifier(module: URL | string): string {
  if (module instanceof URL) return module.href;
  if (typeof module !== "string" || !module) refuse("module", module, "a URL");
  const isPath = isAbsolute(module) || /^\.\.?[\\/]/.test(module);
  return isPath ? pathToFileURL(module).href : module;
}

/**
 * Runs a module's exported functions in child processes, and kills the process
 * of a call that times out or is cancelled, together with the programs that it
 * has started. The event loop stays free.
 *
 * Arguments and results are copied by structured clone. If a value would lose
 * its contents that way, as a `URL` or an instance of a class with a getter
 * would, the call fails with `TypeError`. Errors keep their name, message,
 * stack, cause and fields. Child processes start on first use and are reused,
 * and one that is killed is replaced at once. An idle child does not keep the
 * parent alive, and no child outlives the parent.
 *
 * The limits count real time. Inside `withVirtualTime`, the test's clock stands
 * still while a call is pending.
 *
 * **It is a time limit, not a sandbox:** the module can do what this process
 * can. On Deno it needs `--allow-run`, and `--allow-read` for the module.
 *
 * A call's limit includes copying its values and writing what it has printed. A
 * busy parent checks once more for an unread reply before it declares a
 * timeout.
 *
 * A typed array takes only its own bytes along. A function, `Headers`, an
 * instance that has only private fields, and a `Blob` or `CryptoKey` that the
 * runtime cannot serialise are refused too, at any depth. If a thrown error
 * holds something that cannot be copied, the rest still arrives, up to 20
 * levels and about 100,000 values or 10 MB.
 *
 * A child prints to the parent's standard output and error, and its standard
 * input is empty.
 *
 * A child that has not loaded the module after a minute is replaced, or after 5
 * seconds if a call has given up waiting for it. Both times double with each
 * such replacement, so a slow module loads in the end.
 *
 * If no child can serve, a failed start fails the oldest waiting call, and the
 * third in a row fails them all.
 *
 * @example
 * ```ts
 * import {
 *   newIsolatedProxy,
 *   TimeoutError,
 * } from "@belay/concurrent/timelimit/preemptive";
 * import { assertRejects } from "@std/assert";
 *
 * // Usually: newIsolatedProxy<typeof import("./heavy.ts")>(
 * //   new URL("./heavy.ts", import.meta.url), ...)
 * await using heavy = newIsolatedProxy<{ spin(): void }>(
 *   "data:text/javascript,export function spin() { while (true); }",
 *   50,
 * );
 * await assertRejects(() => heavy.spin(), TimeoutError);
 * ```
 *
 * @typeParam M The module's type.
 * @param module Its URL. A path is taken from the working directory.
 * @param timeout The limit of each call, counted from when it starts to run.
 * @param options The number of processes, and bounds on the queue.
 * @returns The module's functions, each returning a future. Disposing of it
 * cancels the calls that are left, and waits until every process is gone.
 */
export function newIsolatedProxy<M>(
  module: URL | string,
  timeout: Duration,
  options: IsolatedProxyOptions = {},
): TimeLimited<M> & AsyncDisposable {
  checkObject("options", options);
  const { concurrency = 1, maxQueued = 10_000, queueTimeout = Infinity } =
    options;
  checkCount("concurrency", concurrency, 1);
  checkCount("maxQueued", maxQueued, 0);
  const pool = new Pool({
    specifier: toSpecifier(module),
    timeout: toPositiveMillis("timeout", timeout),
    queueTimeout: toPositiveMillis("queueTimeout", queueTimeout),
    concurrency,
    maxQueued,
    startTimeout: START_TIMEOUT,
  }, spawnChild);

  const members: Record<PropertyKey, unknown> = {
    [ASYNC_DISPOSE]: () => pool.dispose(),
  };
  return new Proxy(members, {
    get(_, key) {
      // `await` and `JSON.stringify` look for these two on any object.
      const probe = key === "then" || key === "toJSON";
      if (probe || typeof key === "symbol") return members[key];
      return members[key] ??= (...args: unknown[]) => pool.call(key, args);
    },
  }) as TimeLimited<M> & AsyncDisposable;
}
