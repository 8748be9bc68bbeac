import {
  DONE,
  errorOf,
  FLAGS,
  FULFILLED,
  link,
  type Listener,
  NEXT,
  NOTIFY,
  observe,
  PREV,
  SLOT,
  type State,
} from "./_state.ts";

/**
 * Sets that collect the pending futures being awaited. The fake scheduler adds
 * one while it runs a test, to say what a stalled `async` function waits for.
 */
export const awaitTrackers: Set<Set<State>> = new Set();

class Resolver implements Listener {
  [PREV]: Listener | undefined;
  [NEXT]: Listener | undefined;
  readonly #resolve: (value: unknown) => void;
  readonly #reject: (error: unknown) => void;

  constructor(
    resolve: (value: unknown) => void,
    reject: (error: unknown) => void,
  ) {
    this.#resolve = resolve;
    this.#reject = reject;
  }

  [NOTIFY](source: State): void {
    if (awaitTrackers.size > 0) {
      for (const awaited of awaitTrackers) awaited.delete(source);
    }
    if (source[FLAGS] & FULFILLED) this.#resolve(source[SLOT]);
    else this.#reject(errorOf(source));
  }
}

/** A native promise of the future's outcome. */
export function toPromise(future: State): Promise<unknown> {
  if (future[FLAGS] & FULFILLED) return Promise.resolve(future[SLOT]);
  observe(future);
  if (future[FLAGS] & DONE) return Promise.reject(errorOf(future));
  if (awaitTrackers.size > 0) {
    for (const awaited of awaitTrackers) awaited.add(future);
  }
  return new Promise((resolve, reject) =>
    link(future, new Resolver(resolve, reject))
  );
}
