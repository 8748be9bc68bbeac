// Deno 2.2, the long-term release, keeps Node's timers apart from the web's. They have
// no async hooks there, and npm packages see them in place of the global ones.

import { builtin } from "../core/_host.ts";
import { unreplaced } from "../core/_real_timers.ts";
import { outsideTests } from "./_context.ts";
import { beginIo } from "./_io_common.ts";
import type { Fn, Patches } from "./_patches.ts";
import { currentTest } from "./_running.ts";

interface DenoHost {
  Deno?: {
    version?: { deno?: string };
    internal: symbol;
    [key: symbol]: { core: { evalContext: Fn } };
  };
}

const { Deno: deno } = globalThis as unknown as DenoHost;

export const IS_DENO_2_2: boolean = !!deno?.version?.deno?.startsWith("2.2.");

type Timers = Record<`${"set" | "clear"}${"Immediate" | "Timeout"}`, Fn>;

interface Timeout {
  _destroyed: boolean;
  _idleTimeout: number;
  _isRepeat: boolean;
  _onTimeout: Fn;
  hasRef(): boolean;
}

/** Code that reaches the global object as the module that runs it sees it. */
const GLOBAL_VIEW = `new Proxy({}, {
  get: (_, key) => globalThis[key],
  getOwnPropertyDescriptor: (_, key) => Object.getOwnPropertyDescriptor(globalThis, key),
  defineProperty: (_, key, field) => Reflect.defineProperty(globalThis, key, field),
  deleteProperty: (_, key) => delete globalThis[key],
})`;

let views: object[] | undefined;

/** The global object, or on Deno 2.2 its two sides: Deno's own, and npm's. */
export function globalObjects(): object[] {
  if (!IS_DENO_2_2) return [globalThis];
  if (views) return views;
  const Module = builtin<new (id: string) => { _compile: Fn; exports: object }>(
    "node:module",
  );
  if (!Module) return [globalThis];
  const commonJs = new Module("globals");
  commonJs._compile(`module.exports = ${GLOBAL_VIEW}`, "globals.cjs");
  const { core } = deno![deno!.internal]!;
  const [own] = core.evalContext(GLOBAL_VIEW, "file:///globals.js");
  return views = [own, commonJs.exports];
}

function watchTimeout(timer: Timeout): void {
  const end = beginIo(
    `a real timer of ${timer._idleTimeout} ms`,
    () => timer._destroyed || timer._isRepeat || !timer.hasRef(),
  );
  if (!end) return;
  const callback = timer._onTimeout;
  timer._onTimeout = function (...args) {
    end();
    return callback.apply(this, args);
  };
}

/** Watches the real timers and immediates of `node:timers`, by the fields that they set. */
export function watchOldTimers(patches: Patches): void {
  const timers = builtin<Timers>("node:timers");
  if (!timers) return;
  const prototypeOf = (kind: "Immediate" | "Timeout") => {
    const handle = outsideTests(() =>
      unreplaced(timers[`set${kind}`])(() => {})
    );
    timers[`clear${kind}`](handle);
    return Object.getPrototypeOf(handle);
  };
  const setImmediate = unreplaced(timers.setImmediate);
  patches.watchField(prototypeOf("Timeout"), "_onTimeout", watchTimeout);
  patches.watchField(prototypeOf("Immediate"), "_immediateId", () => {
    const end = currentTest()?.driver.realWork.beginImmediate(() => false);
    // Immediates run in order, so this one comes just after the test's.
    if (end) outsideTests(() => setImmediate(end));
  });
}
