// How a future becomes done: at once, or by following something else.

import { whenCancelled } from "../../core/_cancellable.ts";
import { trampoline } from "../../core/_trampoline.ts";
import type { SignalSource } from "../../core/_signal_source.ts";
import { catchRejection, guard, report } from "../../core/error_handler.ts";
import {
  CANCELLED,
  DONE,
  FOLLOWING,
  FULFILLED,
  INTERRUPTED,
  OBSERVED,
  OWN_ERROR,
  REJECTED,
  WRAPPED,
} from "./_flags.ts";
import { notify, subscribe } from "./_listen.ts";
import {
  FIRST,
  FLAGS,
  isDone,
  type Listener,
  mirrorFailure,
  NEXT,
  NOTIFY,
  observe,
  ownFuture,
  PREV,
  reasonOf,
  RUN_HOOKS,
  SLOT,
  type State,
  unlink,
} from "./_state.ts";

/** A thenable that may also be a future, of this library or another. */
export interface Thenable extends PromiseLike<unknown> {
  cancel?(mayInterruptIfRunning: boolean, reason: unknown): unknown;
  isCancelled?(): boolean;
}

/**
 * What a pending future is doing: running a task, following a result, or both.
 * When the future follows one of our futures, this object is also the listener
 * on that future.
 */
export class Work implements Listener {
  declare [PREV]: Listener | undefined;
  declare [NEXT]: Listener | undefined;
  declare readonly future: State;
  /** The task's name. The task itself may hold much, so it is not kept. */
  declare readonly name: string | undefined;
  /** What aborts the task's signal. */
  declare readonly source: SignalSource | undefined;
  /** What the future follows. */
  declare target: Thenable | undefined;

  constructor(future: State, name?: string, source?: SignalSource) {
    this[PREV] = this[NEXT] = this.target = undefined;
    this.future = future;
    this.name = name;
    this.source = source;
  }

  [NOTIFY](target: State): void {
    copyOutcome(this.future, target);
  }
}

/** Gives a pending future its outcome. Returns whether it was pending. */
export function settle(
  future: State,
  outcome: number,
  value: unknown,
): boolean {
  const flags = future[FLAGS];
  if (flags & DONE) return false;
  const work = future[SLOT] as Work | undefined;
  future[FLAGS] = flags & OBSERVED | outcome;
  future[SLOT] = value;
  trampoline(announce, future, work);
  return true;
}

/** Gives a pending future a value that is known not to be a thenable. */
export function succeed(future: State, value?: unknown): boolean {
  return settle(future, FULFILLED, value);
}

/** Fails a pending future with an error that the library has just made. */
export function raise(future: State, error: Error): boolean {
  return settle(future, REJECTED | OWN_ERROR, error);
}

/** Fails a pending future with an error that the library did not make. */
export function fail(future: State, error: unknown): boolean {
  return settle(future, REJECTED, error);
}

/**
 * Gives `future` the outcome of `source`. The `INTERRUPTED` flag is not copied.
 */
export function copyOutcome(future: State, source: State): void {
  settle(future, source[FLAGS] & (DONE | WRAPPED | OWN_ERROR), source[SLOT]);
}

// The order is Guava's: interrupt, hooks, listeners, then what was followed.
function announce(future: State, work: Work | undefined): void {
  if (work?.[PREV]) unlink(ownFuture(work.target)!, work);
  if (future[FLAGS] & INTERRUPTED) work?.source?.abort(reasonOf(future));
  future[RUN_HOOKS]();
  for (let next = future[FIRST]; next !== undefined; next = future[FIRST]) {
    unlink(future, next);
    notify(future, next);
  }
  if (work?.target) passCancel(future, work.target);
  mirrorFailure(future);
}

/** Cancels `target`, if it can be cancelled. */
export function cancelThenable(
  target: Pick<Thenable, "cancel">,
  interrupt: boolean,
  reason?: unknown,
): void {
  try {
    if (typeof target.cancel !== "function") return;
    const result = target.cancel(interrupt, reason);
    // A `cancel` that returns its own promise rejects with the cancellation.
    if (typeof result === "object" && result !== target) catchRejection(result);
  } catch (error) {
    report(error);
  }
}

/** If `future` was cancelled, cancels `target` in the same way. */
export function passCancel(
  future: State,
  target: Pick<Thenable, "cancel">,
): void {
  const flags = future[FLAGS];
  if (flags & CANCELLED) {
    cancelThenable(target, (flags & INTERRUPTED) !== 0, reasonOf(future));
  }
}

/** The `then` method of a thenable, read once; otherwise `undefined`. */
export function thenOf(value: unknown): Thenable["then"] | undefined {
  if (typeof value === "object" ? value : typeof value === "function") {
    const then = (value as Thenable).then;
    if (typeof then === "function") return then;
  }
}

/** Fulfils `future` with `value`, or follows `value` if it is a thenable. */
export function resolve(future: State, value: unknown): void {
  try {
    const then = thenOf(value);
    if (then) follow(future, value as Thenable, then);
    else settle(future, FULFILLED, value);
  } catch (error) {
    fail(future, error);
  }
}

/**
 * Makes `future` take the outcome of `target`. If `future` was cancelled
 * already, `target` is cancelled too, and its failure is dropped.
 */
export function follow(
  future: State,
  target: Thenable,
  then: Thenable["then"],
): void {
  const own = ownFuture(target);
  if (own === future) {
    const message = "Cannot follow a future: it would wait for itself";
    return void raise(future, new TypeError(message));
  }
  const work = isDone(future)
    ? undefined
    : (future[SLOT] ??= new Work(future)) as Work;
  if (work) {
    work.target = target;
    future[FLAGS] |= FOLLOWING;
  }
  if (!own) followForeign(future, target, then);
  else {
    observe(own);
    if (work) subscribe(own, work);
  }
  if (!work) passCancel(future, target);
}

// A foreign thenable may call back twice, at once, or with another thenable.
function followForeign(
  future: State,
  target: Thenable,
  then: Thenable["then"],
): void {
  let callbacks = 0;
  const onValue = (value: unknown) => {
    if (callbacks++ === 0) trampoline(resolve, future, value);
  };
  const onError = (error?: unknown) => {
    if (callbacks++ > 0) return;
    guard(() => target.isCancelled?.() && settle(future, CANCELLED, error));
    fail(future, error);
  };
  try {
    then.call(target, onValue, onError);
    whenCancelled(target, onError);
  } catch (error) {
    onError(error);
  }
}
