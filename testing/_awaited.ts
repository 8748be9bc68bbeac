import {
  type OwnFuture,
  setAwaitHook,
  whenDone,
} from "../future/engine/mod.ts";

const trackers = new Set<Set<OwnFuture>>();

function record(future: OwnFuture): void {
  for (const awaited of trackers) {
    if (awaited.has(future)) continue;
    awaited.add(future);
    whenDone(future, () => awaited.delete(future));
  }
}

/** Keeps `awaited` filled with the futures being awaited, until told to stop. */
export function trackAwaited(awaited: Set<OwnFuture>): () => void {
  trackers.add(awaited);
  setAwaitHook(record);
  return () => {
    trackers.delete(awaited);
    if (trackers.size === 0) setAwaitHook(undefined);
  };
}
