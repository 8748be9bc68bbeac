import { createContext, Script } from "node:vm";
import { captureContext, runInContext } from "../../core/_async_context.ts";
import { checkFunction } from "../../core/_check.ts";
import { type Frame, frame, setFrame } from "../../core/_frame.ts";
import { executionError, timeoutError } from "../../core/_make_error.ts";
import { MAX_DELAY, unreplaced } from "../../core/_real_timers.ts";
import { nameOf } from "../../core/_show.ts";
import { type Duration, toPositiveMillis } from "../../core/duration.ts";
import { report } from "../../core/error_handler.ts";
import { IllegalStateError } from "../../core/errors.ts";
import { thenOf } from "../../future/engine/mod.ts";
import { denoApi } from "./_deno_api.ts";

// Taken at load: the watchdog, which is the timer of `node:vm`, runs on real time.
const realNow = unreplaced(performance.now).bind(performance);
let machine: { script: Script; sandbox: { body?: () => void } } | undefined;
let isRunning = false;

/** Runs `body`, which must not throw, and terminates it after `ms`. */
function runWatched(body: () => void, ms: number): void {
  machine ??= { script: new Script("body()"), sandbox: createContext({}) };
  const { script, sandbox } = machine;
  sandbox.body = body;
  try {
    script.runInContext(sandbox, { timeout: Math.ceil(ms) });
  } catch (error) {
    const { code } = error as { code?: string };
    if (code !== "ERR_SCRIPT_EXECUTION_TIMEOUT") throw error;
  } finally {
    delete sandbox.body;
  }
}

/**
 * Like {@linkcode runWatched}, on Deno, which does not wait for its watchdog's
 * thread. If a script returns just as the watchdog fires, the termination hits
 * the script's caller. So the watchdog is set a little late, and a script that
 * ends near the limit waits to be terminated.
 */
function runWatchedOnDeno(body: () => void, ms: number): void {
  const deadline = realNow() + ms;
  const lastSafeReturn = deadline - Math.min(ms / 4, 20);
  runWatched(() => {
    body();
    if (realNow() < lastSafeReturn) return;
    // A watchdog that has found no free thread within a second is not about to fire.
    while (realNow() < deadline + 1000);
  }, ms + 3);
}

/** Runs `body`, which must not throw, in a frame of its own. */
function runLimited(body: () => void, ms: number): void {
  const outerFrame = frame;
  const canBeTerminated = ms <= MAX_DELAY;
  const ownFrame: Frame = {
    depth: 0,
    deferred: [],
    canBeTerminated,
    wasTerminated: false,
  };
  let hasEnded = false;
  const runToEnd = () => {
    body();
    hasEnded = true;
  };
  try {
    isRunning = true;
    setFrame(ownFrame);
    if (!canBeTerminated) runToEnd();
    else (denoApi() ? runWatchedOnDeno : runWatched)(runToEnd, ms);
  } finally {
    isRunning = false;
    ownFrame.wasTerminated = !hasEnded;
    setFrame(outerFrame);
  }
}

function refusePromise(fn: () => unknown): never {
  throw new TypeError(
    `Cannot limit ${nameOf(fn)} on this thread: it returns a promise; use ` +
      "SimpleTimeLimiter's callWithTimeout, or newIsolatedProxy if it is CPU-bound",
  );
}

/**
 * Runs a synchronous function on this thread, and terminates it at the limit,
 * even inside a loop or a regular expression.
 *
 * **Termination skips `catch` and `finally` blocks.** Whatever the function
 * was changing stays half changed, so use this for pure computation. The event
 * loop is blocked meanwhile; {@linkcode newIsolatedProxy} keeps it free. On
 * Node, termination inside `AsyncResource`'s `runInAsyncScope` aborts the process,
 * and inside `console.log` it may silence the console.
 *
 * Inside `setTimeout`, termination may keep Node from exiting. What was
 * terminated is not resumed: a future that was being computed stays pending,
 * and listeners that were next in line are not called.
 *
 * Deno can terminate the caller of a function that returns just as the limit
 * passes. To avoid that, a call that ends in the last quarter of its limit (20
 * ms at most) returns 3 ms after the limit. The caller is still at risk if the
 * system suspends the thread for that whole margin in the few microseconds in
 * which the function returns. `newIsolatedProxy` has no such risk.
 *
 * @example
 * ```ts
 * import {
 *   callSyncWithTimeout,
 *   TimeoutError,
 * } from "@belay/concurrent/timelimit/preemptive";
 * import { assertThrows } from "@std/assert";
 *
 * const backtrack = () => /^(a+)+$/.test("a".repeat(50) + "!");
 * assertThrows(() => callSyncWithTimeout(backtrack, 20), TimeoutError);
 * ```
 *
 * @param fn The function to run.
 * @param timeout The limit, above zero, in real time.
 * @returns What `fn` returns.
 * @throws {TimeoutError} If it was terminated.
 * @throws {ExecutionError} If it threw.
 * @throws {TypeError} If it returns a promise.
 * @throws {IllegalStateError} If it is called inside another such call.
 */
export function callSyncWithTimeout<T>(fn: () => T, timeout: Duration): T {
  checkFunction("fn", fn);
  const ms = toPositiveMillis("timeout", timeout);
  if (Reflect.get(fn, Symbol.toStringTag) === "AsyncFunction") {
    refusePromise(fn);
  }
  if (isRunning) {
    // When two watchdogs fire together, V8 lets the inner one swallow both.
    throw new IllegalStateError(
      `Cannot limit ${nameOf(fn)}: another callSyncWithTimeout is running, ` +
        "and its limit could be lost",
    );
  }

  let outcome = undefined as { value: T } | { error: unknown } | undefined;
  const body = () => {
    try {
      outcome = { value: fn() };
    } catch (error) {
      outcome = { error };
    }
  };

  // Termination skips the `finally` that would undo a switch of context, such as
  // `AsyncLocalStorage`'s `run`. This `runInContext` is outside the script, so it
  // restores the context.
  runInContext(captureContext(), () => runLimited(body, ms));

  if (!outcome) throw timeoutError(ms, nameOf(fn));
  if ("error" in outcome) throw executionError(outcome.error);
  if (thenOf(outcome.value)) {
    Promise.resolve(outcome.value).catch(report);
    refusePromise(fn);
  }
  return outcome.value;
}
