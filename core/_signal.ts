// How the library listens to a signal, which may be a polyfill's.

import { cancellationError } from "./_make_error.ts";
import { guard } from "./error_handler.ts";

// All callbacks on one signal share one event listener. Adding a listener
// costs time linear in those already there, and Node warns past ten.
class Watchers {
  readonly callbacks = new Set<() => void>();
  readonly fire = (): void => this.callbacks.forEach(guard);
}

const watchers = new WeakMap<AbortSignal, Watchers>();
const madeUpReasons = new WeakMap<AbortSignal, Error>();

/**
 * Calls `callback` when `signal`, which has not aborted yet, does. The caller
 * must call the remover that this returns, even after an abort.
 */
export function onAbort(signal: AbortSignal, callback: () => void): () => void {
  if (!watchers.has(signal)) watchers.set(signal, new Watchers());
  const { callbacks, fire } = watchers.get(signal)!;
  if (callbacks.add(callback).size === 1) {
    signal.addEventListener("abort", fire);
  }
  return () => {
    callbacks.delete(callback);
    if (callbacks.size === 0) signal.removeEventListener("abort", fire);
  };
}

/** Why `signal` aborted. One that cannot say gets a `CancellationError`. */
export function abortReason(signal: AbortSignal): unknown {
  if (signal.reason !== undefined) return signal.reason;
  if (!madeUpReasons.has(signal)) {
    madeUpReasons.set(signal, cancellationError());
  }
  return madeUpReasons.get(signal);
}
