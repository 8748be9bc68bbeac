// How the library listens to a future.

import { trampoline } from "../../core/_trampoline.ts";
import { report } from "../../core/error_handler.ts";
import {
  isDone,
  link,
  type Listener,
  NEXT,
  NOTIFY,
  observe,
  PREV,
  type State,
  unlink,
} from "./_state.ts";

class Callback implements Listener {
  declare [PREV]: Listener | undefined;
  declare [NEXT]: Listener | undefined;
  declare [NOTIFY]: Listener[typeof NOTIFY];

  constructor(fn: Listener[typeof NOTIFY]) {
    this[PREV] = this[NEXT] = undefined;
    this[NOTIFY] = fn;
  }
}

/** Tells `listener` that `future` is done, and reports what it throws. */
export function notify(future: State, listener: Listener): void {
  try {
    listener[NOTIFY](future);
  } catch (error) {
    report(error);
  }
}

/** Tells `listener` when `future` is done, which may be now. */
export function subscribe(future: State, listener: Listener): Listener {
  if (isDone(future)) trampoline(notify, future, listener);
  else link(future, listener);
  return listener;
}

/** Calls `fn` once `future` is done. That does not observe its failure. */
export function whenDone(future: State, fn: (future: State) => void): Listener {
  return subscribe(future, new Callback(fn));
}

/**
 * Calls `fn` once `input` is done, unless `owner` is done first. Either way, a
 * failure of `input` counts as observed.
 */
export function watch(owner: State, input: State, fn: () => void): void {
  observe(input);
  const listener = whenDone(input, fn);
  whenDone(owner, () => unlink(input, listener));
}
