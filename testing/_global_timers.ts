// Timers that follow the clock of whichever test calls them.

import { builtin } from "../core/_host.ts";
import { unreplaced } from "../core/_real_timers.ts";
import { outsideTests } from "./_context.ts";
import { globalObjects } from "./_deno_2_2.ts";
import type { Fn, Patches } from "./_patches.ts";
import { type Test, testOfGlobals } from "./_running.ts";
import { replaceTimerPromises } from "./_timer_promises.ts";
import { VirtualTimer } from "./_virtual_timer.ts";

const PROMISIFY = Symbol.for("nodejs.util.promisify.custom");

/** Whether the timers of `home` are numbers, as in a browser, and not objects. */
function hasNumbers(home: object, set: Fn): boolean {
  const handle = outsideTests(() => set(() => {}, 1000));
  unreplaced(Reflect.get(home, "clearTimeout"))(handle);
  return typeof handle === "number";
}

function replaceSetter(
  patches: Patches,
  home: object,
  kind: "Timeout" | "Interval",
  extras?: Record<symbol, unknown>,
): void {
  let givesNumbers: boolean | undefined;
  patches.wrap(home, `set${kind}`, (set, self, args) => {
    const test = testOfGlobals();
    const [callback, delay] = args;
    // The runtime has its own way with a callback that is no function.
    if (!test || typeof callback !== "function") return set.apply(self, args);
    const timer = new VirtualTimer(test, kind, callback, delay, args.slice(2));
    givesNumbers ??= hasNumbers(home, set);
    return givesNumbers ? Number(timer) : timer;
  }, extras);
}

/** Has the function `home[key]` call `method` of a virtual timer, for any caller. */
function forward(
  patches: Patches,
  home: object | undefined,
  key: string,
  method: "close" | "ref" | "unref",
): void {
  patches.wrap(home, key, (original, self, args) => {
    const timer = VirtualTimer.find(args[0]);
    return timer ? void timer[method]() : original.apply(self, args);
  });
}

function timeoutSignal(test: Test, ms: number): AbortSignal {
  const controller = new AbortController();
  const abort = () =>
    controller.abort(
      new DOMException(
        "The operation was aborted due to timeout",
        "TimeoutError",
      ),
    );
  const label = () => `AbortSignal.timeout(${ms})`;
  // Nothing can cancel it, so it is no leak.
  test.timeline.add(abort, Math.trunc(ms), label).mayOutlastTest = true;
  test.driver.wake();
  return controller.signal;
}

/** Replaces the global timers, those of Node's modules, and `AbortSignal.timeout`. */
export function replaceTimers(patches: Patches): void {
  const promised = replaceTimerPromises(patches);
  const homes = [...globalObjects(), builtin<object>("node:timers")];
  for (const home of homes) {
    if (!home) continue;
    replaceSetter(
      patches,
      home,
      "Timeout",
      promised && { [PROMISIFY]: promised },
    );
    replaceSetter(patches, home, "Interval");
    forward(patches, home, "clearTimeout", "close");
    forward(patches, home, "clearInterval", "close");
  }
  const { Deno: deno } = globalThis as { Deno?: object };
  forward(patches, deno, "refTimer", "ref");
  forward(patches, deno, "unrefTimer", "unref");
  patches.wrap(AbortSignal, "timeout", (timeout, self, args) => {
    const test = testOfGlobals();
    const [ms] = args;
    // The runtime has its own error for a bad delay.
    return test && Number.isFinite(ms) && ms >= 0
      ? timeoutSignal(test, ms)
      : timeout.apply(self, args);
  });
}
