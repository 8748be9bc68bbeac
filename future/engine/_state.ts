// What a future holds, and its list of listeners.
//
// A future has three fields, which makes it the size of a native promise. The
// functions that work on them live here and in `_settle.ts`, not in the class,
// so that subclasses neither see nor collide with them.

import { NativePromise } from "../../core/_host.ts";
import { cancellationError } from "../../core/_make_error.ts";
import {
  CANCELLED,
  DONE,
  FORWARDS,
  FULFILLED,
  INTERRUPTED,
  OBSERVED,
  REJECTED,
  WRAPPED,
} from "./_flags.ts";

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

/** The library's future that `value` is, or stands for, if any. */
export function ownFuture(value: unknown): State | undefined {
  const flags = (value as State | undefined)?.[FLAGS];
  if (typeof flags !== "number") return undefined;
  return (flags & FORWARDS ? (value as State)[SLOT] : value) as State;
}

/** Whether the future has an outcome. */
export function isDone(future: State): boolean {
  return (future[FLAGS] & DONE) !== 0;
}

/** Whether the future has a value. */
export function hasSucceeded(future: State): boolean {
  return (future[FLAGS] & FULFILLED) !== 0;
}

/** Whether the future has failed, as opposed to having been cancelled. */
export function hasFailed(future: State): boolean {
  return (future[FLAGS] & REJECTED) !== 0;
}

/** Whether the future was cancelled with `mayInterruptIfRunning`. */
export function wasInterrupted(future: State): boolean {
  return (future[FLAGS] & INTERRUPTED) !== 0;
}

/** The value of a future that has succeeded. */
export function valueOf<T>(future: State): T {
  return future[SLOT] as T;
}

// `link` and `unlink` contain no loop or call, so `callSyncWithTimeout` cannot
// terminate them halfway.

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
    mirrors.set(future, NativePromise.reject(future[SLOT]));
  }
}

/** Records that something handles the future's failure. */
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

/** The reason for which a future was cancelled, or else its failure. */
export function reasonOf(future: State): unknown {
  return future[FLAGS] & WRAPPED ? (future[SLOT] as Error).cause : future[SLOT];
}
