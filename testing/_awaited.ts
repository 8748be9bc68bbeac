import { whenDone } from "../future/_listen.ts";
import type { State } from "../future/_state.ts";
import { setAwaitHook } from "../future/_to_promise.ts";

const trackers = new Set<Set<State>>();

function record(future: State): void {
  for (const awaited of trackers) {
    if (awaited.has(future)) continue;
    awaited.add(future);
    whenDone(future, () => awaited.delete(future));
  }
}

/** Keeps `awaited` filled with the futures being awaited, until told to stop. */
export function trackAwaited(awaited: Set<State>): () => void {
  trackers.add(awaited);
  setAwaitHook(record);
  return () => {
    trackers.delete(awaited);
    if (trackers.size === 0) setAwaitHook(undefined);
  };
}
