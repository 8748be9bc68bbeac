import { createContext, Script } from "node:vm";
import { captureContext, runInContext } from "../../core/_async_context.ts";
import { checkFunction } from "../../core/_check.ts";
import { type Frame, frame, setFrame } from "../../core/_frame.ts";
import { executionError, timeoutError } from "../../core/_make_error.ts";
import { MAX_DELAY } from "../../core/_real_timers.ts";
import { nameOf } from "../../core/_show.ts";
import { type Duration, toPositiveMillis } from "../../core/duration.ts";
import { report } from "../../core/error_handler.ts";
import { thenOf } from "../../future/engine/mod.ts";

/** A call in progress. Calls nest, so these form a stack. */
interface Call {
  readonly frame: Frame;
  /**
   * When the first watchdog (the timer of `node:vm`) of this or an outer call
   * fires.
   */
  readonly deadline: number;
}

// When two watchdogs fire together, V8 lets the inner one swallow both cuts. An
// inner limit that ends this near an outer one is therefore left to the outer.
const MARGIN = 5;

const calls: Call[] = [];
// Taken at load: the watchdog runs on real time, whatever is faked later.
const realNow = performance.now.bind(performance);
let machine: { script: Script; sandbox: { body?: () => void } } | undefined;

/** Runs `body`, which must not throw, and cuts it after `ms`. */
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

/** Runs `body`, which must not throw, under its own limit or an outer one. */
function runLimited(body: () => void, ms: number): void {
  const outerFrame = frame;
  const depth = calls.length;
  const now = realNow();
  const outerDeadline = calls.at(-1)?.deadline ?? Infinity;
  // If the outer call is long past its deadline, its cut was swallowed. This
  // call then needs its own watchdog.
  const covered = now + ms > outerDeadline - MARGIN &&
    now < outerDeadline + 10 * MARGIN;
  const watched = !covered && ms <= MAX_DELAY;
  const cuttable = watched || outerFrame.cuttable;
  const call = {
    frame: { depth: 0, deferred: [], cuttable, cut: false },
    deadline: watched ? now + ms : outerDeadline,
  };
  let wasCut = true;
  const runToEnd = () => {
    body();
    wasCut = false;
  };
  try {
    calls.push(call);
    setFrame(call.frame);
    if (watched) runWatched(runToEnd, ms);
    else runToEnd();
  } finally {
    // Inner calls that were cut along with this one could not clean up.
    for (const ended of calls.splice(depth)) ended.frame.cut = wasCut;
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
 * Runs a synchronous function on this thread, and cuts it off at the limit,
 * even inside a loop or a regular expression.
 *
 * **Being cut off skips `catch` and `finally` blocks.** Whatever the function
 * was changing stays half changed, so use this for pure computation. The event
 * loop is blocked meanwhile; {@linkcode newIsolatedProxy} keeps it free. On
 * Node, a cut inside `AsyncResource`'s `runInAsyncScope` aborts the process,
 * and one inside `console.log` may silence the console.
 *
 * Calls nest. If an inner limit would end after an outer limit, or up to 5 ms
 * before it, only the outer limit applies.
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
 * @throws {TimeoutError} If it was cut.
 * @throws {ExecutionError} If it threw.
 * @throws {TypeError} If it returns a promise.
 */
export function callSyncWithTimeout<T>(fn: () => T, timeout: Duration): T {
  checkFunction("fn", fn);
  const ms = toPositiveMillis("timeout", timeout);
  if (Reflect.get(fn, Symbol.toStringTag) === "AsyncFunction") {
    refusePromise(fn);
  }

  let outcome = undefined as { value: T } | { error: unknown } | undefined;
  const body = () => {
    try {
      outcome = { value: fn() };
    } catch (error) {
      outcome = { error };
    }
  };

  // A cut skips the `finally` that would undo a switch of context, such as
  // `AsyncLocalStorage`'s `run`. This `runInContext` is outside the cut, so it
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
