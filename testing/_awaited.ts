import { clockOf, SYSTEM } from "../core/system_scheduler.ts";
import {
  isDone,
  type Listener,
  type OwnFuture,
  setAwaitHook,
  stopListening,
  whenDone,
} from "../future/engine/mod.ts";

const trackers = new Set<AwaitTracker>();

function record(future: OwnFuture): void {
  for (const tracker of trackers) tracker.add(future);
}

/** Keeps the futures that the current test awaits, from now until it is stopped. */
export class AwaitTracker {
  readonly #listeners = new Map<OwnFuture, Listener>();
  readonly #clock = clockOf(SYSTEM);

  constructor() {
    trackers.add(this);
    setAwaitHook(record);
  }

  /** Those that are still pending, the oldest first. */
  get futures(): OwnFuture[] {
    return [...this.#listeners.keys()];
  }

  add(future: OwnFuture): void {
    const isAnothers = clockOf(SYSTEM) !== this.#clock;
    if (isAnothers || isDone(future) || this.#listeners.has(future)) return;
    const forget = () => this.#listeners.delete(future);
    this.#listeners.set(future, whenDone(future, forget));
  }

  stop(): void {
    for (const [future, listener] of this.#listeners) {
      stopListening(future, listener);
    }
    trackers.delete(this);
    if (trackers.size === 0) setAwaitHook(undefined);
  }
}
