import { guard } from "./error_handler.ts";

// All callbacks on one signal share one event listener. Adding a listener
// costs time linear in those already there, and Node warns past ten.
const hubs = new WeakMap<AbortSignal, Hub>();

class Hub extends Set<() => void> {
  handleEvent = (): void => this.forEach(guard);
}

/**
 * Calls `callback` when `signal`, which has not aborted yet, does. The caller
 * must call the remover that this returns, even after an abort.
 */
export function onAbort(signal: AbortSignal, callback: () => void): () => void {
  const hub = hubs.get(signal) ?? new Hub();
  if (hub.size === 0) {
    hubs.set(signal, hub);
    signal.addEventListener("abort", hub.handleEvent);
  }
  hub.add(callback);
  return () => {
    if (hub.delete(callback) && hub.size === 0) {
      signal.removeEventListener("abort", hub.handleEvent);
    }
  };
}
