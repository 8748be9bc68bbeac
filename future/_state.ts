// What a future holds, and its list of listeners.
//
// A future has three fields, which makes it the size of a native promise. The
// functions that work on them live here and in `_settle.ts`, not in the class,
// so that subclasses neither see nor collide with them.

import { cancellationError } from "../core/_make_error.ts";
import { CANCELLED, DONE, OBSERVED, REJECTED, WRAPPED } from "./_flags.ts";

/** Key of a future's flags. */
export const FLAGS: unique symbol = Symbol();
/** Key of a future's outcome or, while it is pending, of its `Work` if any. */
export const SLOT: unique symbol = Symbol();
/** Key of a future's first listener. */
export const FIRST: unique symbol = Symbol();
/** Key of the method that runs a subclass's hooks once it is done. */
export const RUN_HOOKS: unique symbol = Symbol();
/** Key of the method that gives a subclass's own description. */
export const DESCRIBE: unique symbol = Symbol();
/** Key of a listener's predecessor. The first one's is the last. */
export const PREV: unique symbol = Symbol();
/** Key of a listener's successor. */
export const NEXT: unique symbol = Symbol();
/** Key of the method that tells a listener that its future is done. */
export const NOTIFY: unique symbol = Symbol();

/** A future, from the inside. */
export interface State {
  [FLAGS]: number;
  [SLOT]: unknown;
  [FIRST]: Listener | undefined;
  [RUN_HOOKS](): void;
  [DESCRIBE](): string | undefined;
  cancel(mayInterruptIfRunning?: boolean, reason?: unknown): boolean;
}

/** A node in a future's list of listeners. */
export interface Listener {
  [PREV]: Listener | undefined;
  [NEXT]: Listener | undefined;
  [NOTIFY](source: State): void;
}

/** Whether `value` is one of this library's futures. */
export function isState(value: unknown): value is State {
  return typeof (value as State | undefined)?.[FLAGS] === "number";
}

/** Whether the future has an outcome. */
export function isDone(future: State): boolean {
  return (future[FLAGS] & DONE) !== 0;
}

// `link` and `unlink` hold no loop or call, so a cut cannot land inside them.

/** Adds `listener` to the end of a pending future's list. */
export function link(future: State, listener: Listener): void {
  const first = future[FIRST];
  if (first === undefined) {
    future[FIRST] = listener[PREV] = listener;
  } else {
    const last = listener[PREV] = first[PREV]!;
    last[NEXT] = first[PREV] = listener;
  }
}

/** Takes `listener` off the future's list, if it is still there. */
export function unlink(future: State, listener: Listener): void {
  const prev = listener[PREV];
  if (prev === undefined) return;
  const next = listener[NEXT];
  const first = future[FIRST]!;
  if (listener === first) future[FIRST] = next;
  else prev[NEXT] = next;
  (next ?? first)[PREV] = prev;
  listener[PREV] = listener[NEXT] = undefined;
}

// A failure that nobody observes is mirrored by a rejected native promise, so
// the runtime reports it exactly as and when it would a promise's.
const mirrors = new WeakMap<State, Promise<never>>();

/** Makes a failure an unhandled rejection, unless it is observed in time. */
export function mirrorFailure(future: State): void {
  if ((future[FLAGS] & (REJECTED | OBSERVED)) === REJECTED) {
    mirrors.set(future, Promise.reject(future[SLOT]));
  }
}

/** Records that someone has taken charge of the future's failure. */
export function observe(future: State): void {
  const flags = future[FLAGS];
  future[FLAGS] = flags | OBSERVED;
  if ((flags & (REJECTED | OBSERVED)) === REJECTED) {
    mirrors.get(future)?.catch(() => {});
  }
}

/** What awaiting a failed or cancelled future throws. */
export function errorOf(future: State): unknown {
  if ((future[FLAGS] & (CANCELLED | WRAPPED)) === CANCELLED) {
    future[SLOT] = cancellationError(future[SLOT]);
    future[FLAGS] |= WRAPPED;
  }
  return future[SLOT];
}

/** The reason for which a future was cancelled. */
export function reasonOf(future: State): unknown {
  return future[FLAGS] & WRAPPED ? (future[SLOT] as Error).cause : future[SLOT];
}
