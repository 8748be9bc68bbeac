// How the library listens to a signal, which may be a polyfill's.

import { cancellationError } from "./_make_error.ts";
import { trampoline } from "./_trampoline.ts";
import { guard } from "./error_handler.ts";

/** What the library keeps for one signal. */
interface Watch {
  // They share one event listener. Adding a listener costs time linear in those
  // already there, and Node warns past ten.
  readonly callbacks: Map<() => void, object | undefined>;
  readonly fire: () => void;
  /** The reason to use if the signal has none, as a polyfill's may not. */
  reason?: Error;
}

const watches = new WeakMap<AbortSignal, Watch>();

function watchOf(signal: AbortSignal): Watch {
  if (!watches.has(signal)) {
    const callbacks: Watch["callbacks"] = new Map();
    const callAll = () => callbacks.forEach((_, callback) => guard(callback));
    // One abort may cause the next, down a chain of any length.
    watches.set(signal, { callbacks, fire: () => trampoline(callAll) });
  }
  return watches.get(signal)!;
}

/**
 * Calls `callback` when `signal`, which has not aborted yet, does. The caller
 * must call the remover that this returns, even after an abort. `waiter` is the
 * future that the abort would end, if there is one.
 */
export function onAbort(
  signal: AbortSignal,
  callback: () => void,
  waiter?: object,
): () => void {
  const { callbacks, fire } = watchOf(signal);
  if (callbacks.set(callback, waiter).size === 1) {
    signal.addEventListener("abort", fire);
  }
  return () => {
    callbacks.delete(callback);
    if (callbacks.size === 0) signal.removeEventListener("abort", fire);
  };
}

/** The pending futures that were given `signal`, oldest first, for messages. */
export function* waitersOn(signal: AbortSignal): Generator<object> {
  for (const waiter of watches.get(signal)?.callbacks.values() ?? []) {
    if (waiter) yield waiter;
  }
}

/** Why `signal` aborted. One that cannot say gets a `CancellationError`. */
export function abortReason(signal: AbortSignal): unknown {
  return signal.reason === undefined
    ? watchOf(signal).reason ??= cancellationError()
    : signal.reason;
}
