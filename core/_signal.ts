// How the library listens to a signal, which may be a polyfill's.

import { cancellationError } from "./_make_error.ts";
import { guard } from "./error_handler.ts";

/** What the library keeps for one signal. */
interface Watch {
  // They share one event listener. Adding a listener costs time linear in those
  // already there, and Node warns past ten.
  readonly callbacks: Set<() => void>;
  readonly fire: () => void;
  /** Stands in for a reason that the signal cannot give. */
  reason?: Error;
}

const watches = new WeakMap<AbortSignal, Watch>();

function watchOf(signal: AbortSignal): Watch {
  if (!watches.has(signal)) {
    const callbacks = new Set<() => void>();
    watches.set(signal, { callbacks, fire: () => callbacks.forEach(guard) });
  }
  return watches.get(signal)!;
}

/**
 * Calls `callback` when `signal`, which has not aborted yet, does. The caller
 * must call the remover that this returns, even after an abort.
 */
export function onAbort(signal: AbortSignal, callback: () => void): () => void {
  const { callbacks, fire } = watchOf(signal);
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
  return signal.reason === undefined
    ? watchOf(signal).reason ??= cancellationError()
    : signal.reason;
}
