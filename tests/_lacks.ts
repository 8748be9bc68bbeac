// What the runtime or the system under test lacks. A test may be skipped only for these.

import process from "node:process";
import { RUNTIME } from "./_process.ts";

/** Deno 2.2 is the long-term release, and the oldest that the suite runs on. */
const IS_DENO_2_2 = !!process.versions.deno?.startsWith("2.2.");
const IS_WINDOWS = process.platform === "win32";

export const LACKS = {
  /** The `mock.timers` of `node:test`. */
  mockTimers: RUNTIME === "bun" || IS_DENO_2_2,
  /** Signals that one process sends and another handles, such as SIGTERM. */
  posixSignals: IS_WINDOWS,
  /** Starting a child as the leader of a process group. */
  processGroups: IS_WINDOWS || IS_DENO_2_2,
};
