import { guard } from "./error_handler.ts";

// All callbacks on one signal share one event listener. Adding a listener
// costs time linear in those already there, and Node warns past ten.
const waiting = new WeakMap<AbortSignal, Set<() => void>>();

function fire(this: AbortSignal): void {
  waiting.get(this)!.forEach(guard);
}

/**
 * Calls `callback` when `signal`, which has not aborted yet, does. The caller
 * must call the remover that this returns, even after an abort.
 */
export function onAbort(signal: AbortSignal, callback: () => void): () => void {
  const callbacks = waiting.get(signal) ?? new Set();
  waiting.set(signal, callbacks.add(callback));
  if (callbacks.size === 1) signal.addEventListener("abort", fire);
  return () => {
    callbacks.delete(callback);
    if (callbacks.size === 0) signal.removeEventListener("abort", fire);
  };
}
