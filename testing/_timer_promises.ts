// The functions of `node:timers/promises`, on the clock of the test that calls them.

import { checkObject, checkSignal } from "../core/_check.ts";
import { builtin, NativePromise } from "../core/_host.ts";
import type { Fn, Patches } from "./_patches.ts";
import { type Test, testOfGlobals } from "./_running.ts";
import { VirtualTimer } from "./_virtual_timer.ts";

interface TimerOptions {
  signal?: AbortSignal;
  ref?: boolean;
}

/** What Node rejects with when `signal` has aborted. */
function abortError(signal: AbortSignal): Error {
  const error = new Error("The operation was aborted", {
    cause: signal.reason,
  });
  return Object.assign(error, { name: "AbortError", code: "ABORT_ERR" });
}

/** Starts a timer that its signal clears. Returns what clears it otherwise. */
function start(
  test: Test,
  kind: "Timeout" | "Interval",
  delay: unknown,
  options: TimerOptions,
  onFire: () => void,
  onAbort: (error: Error) => void,
): () => void {
  checkObject("options", options);
  const { signal, ref = true } = options;
  checkSignal(signal);
  if (signal?.aborted) throw abortError(signal);
  const timer = new VirtualTimer(test, kind, onFire, delay);
  if (!ref) timer.unref();
  function stop(): void {
    timer.close();
    signal?.removeEventListener("abort", abort);
  }
  function abort(): void {
    stop();
    onAbort(abortError(signal!));
  }
  signal?.addEventListener("abort", abort);
  return stop;
}

function wait(
  test: Test,
  delay?: unknown,
  value?: unknown,
  options: TimerOptions = {},
): Promise<unknown> {
  return new NativePromise((resolve, reject) => {
    const stop = start(test, "Timeout", delay, options, function promised() {
      stop();
      resolve(value);
    }, reject);
  });
}

async function* repeat(
  test: Test,
  delay?: unknown,
  value?: unknown,
  options: TimerOptions = {},
): AsyncGenerator<unknown> {
  let unread = 0;
  let failure: Error | undefined;
  let resume: (() => void) | undefined;
  const stop = start(test, "Interval", delay, options, function promised() {
    unread++;
    resume?.();
  }, (error) => {
    failure = error;
    resume?.();
  });
  try {
    while (true) {
      for (; unread > 0; unread--) yield value;
      if (failure) throw failure;
      await new NativePromise<void>((wake) => resume = wake);
    }
  } finally {
    stop();
  }
}

/** Replaces those functions, and gives the new `setTimeout`, if there is one. */
export function replaceTimerPromises(patches: Patches): Fn | undefined {
  const timers = builtin<{ setTimeout: Fn; scheduler?: object }>(
    "node:timers/promises",
  );
  function replace(home: object | undefined, key: string, fake: Fn): void {
    patches.wrap(home, key, (original, self, args) => {
      const test = testOfGlobals();
      return test ? fake(test, ...args) : original.apply(self, args);
    });
  }
  replace(timers, "setTimeout", wait);
  replace(timers, "setInterval", repeat);
  replace(
    timers?.scheduler,
    "wait",
    (test, delay, options) => wait(test, delay, undefined, options),
  );
  return timers?.setTimeout;
}
