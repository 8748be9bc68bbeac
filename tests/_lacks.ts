// What the runtime or the system under test lacks. A test may be skipped only for these.

import process from "node:process";
import { RUNTIME } from "./_process.ts";

/** Deno 2.2 is the long-term release, and the oldest that the suite runs on. */
const IS_DENO_2_2 = !!process.versions.deno?.startsWith("2.2.");
const IS_WINDOWS = process.platform === "win32";

export const LACKS = {
  /** Timers that survive a termination. One inside Node's `setTimeout` can keep the process alive. */
  cuttableTimers: RUNTIME === "node",
  /** A `Deno.execPath` that needs no permission. */
  freeExecPath: IS_DENO_2_2,
  /**
   * The sockets of a `node:http` server. Deno 2.2 builds that on `Deno.serve`, so it
   * emits no `connection` event, and says that a response has finished before it is sent.
   */
  httpSockets: IS_DENO_2_2,
  /** Destroying a `node:http` response during a read, with no unhandled rejection. */
  httpResponseDestroy: IS_DENO_2_2,
  /** Asking whether imports from a host are allowed, and `--deny-import`. */
  importPermission: IS_DENO_2_2,
  /** A `getEventListeners` that takes an `EventTarget`. */
  listenersOfTargets: IS_DENO_2_2,
  /** The `mock.timers` of `node:test`. */
  mockTimers: RUNTIME === "bun" || IS_DENO_2_2,
  /** Signals that one process sends and another handles, such as SIGTERM. */
  posixSignals: IS_WINDOWS,
  /** Deno's `--preload`, by which a child finds its project with no permission. */
  preload: IS_DENO_2_2,
  /** Starting a child as the leader of a process group. */
  processGroups: IS_WINDOWS || IS_DENO_2_2,
  /** The `readLines` of a file handle. */
  readLines: IS_DENO_2_2,
  /** A global `setTimeout` that returns an object, by which a real timer can be known. */
  timerObjects: IS_DENO_2_2,
  /** A `setTimeout` of `node:timers/promises` that rejects when its signal aborts. */
  timerSignals: IS_DENO_2_2,
};
