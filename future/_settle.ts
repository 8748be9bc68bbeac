// How a future becomes done: at once, or by following something else.

import { Context } from "../core/_context.ts";
import { nest } from "../core/_frame.ts";
import { report } from "../core/error_handler.ts";
import {
  CANCELLED,
  DONE,
  FIRST,
  FLAGS,
  FOLLOWING,
  FULFILLED,
  INTERRUPTED,
  isState,
  link,
  type Listener,
  mirrorFailure,
  NEXT,
  NOTIFY,
  observe,
  OBSERVED,
  PREV,
  reasonOf,
  REJECTED,
  RUN_HOOKS,
  SLOT,
  type State,
  unlink,
  WRAPPED,
} from "./_state.ts";

/** A thenable that may also be a future, of this library or another. */
export interface Thenable extends PromiseLike<unknown> {
  cancel?(mayInterruptIfRunning: boolean, reason: unknown): unknown;
  isCancelled?(): boolean;
}

/** What a pending future is doing: running a task, following a result, or both. */
export class Work implements Listener {
  [PREV]: Listener | undefined;
  [NEXT]: Listener | undefined;
  readonly owner: State;
  /** The task that was started. */
  task: { readonly name: string } | undefined;
  /** The context that the task was given. */
  context: Context | undefined;
  /** What the owner follows. */
  target: Thenable | undefined;

  constructor(owner: State) {
    this.owner = owner;
  }

  [NOTIFY](source: State): void {
    copyOutcome(this.owner, source);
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
  nest(announce, future, work);
  return true;
}

/** Fails a pending future. */
export function fail(future: State, error: unknown): boolean {
  return settle(future, REJECTED, error);
}

/** Gives `future` the outcome of `source`. Interruption never flows down. */
export function copyOutcome(future: State, source: State): void {
  settle(future, source[FLAGS] & (DONE | WRAPPED), source[SLOT]);
}

// The order is Guava's: interrupt, hooks, listeners, then what was followed.
function announce(future: State, work: Work | undefined): void {
  if (work?.context && future[FLAGS] & INTERRUPTED) {
    Context.abort(work.context, reasonOf(future));
  }
  future[RUN_HOOKS]();
  for (let next = future[FIRST]; next !== undefined; next = future[FIRST]) {
    unlink(future, next);
    next[NOTIFY](future);
  }
  if (work?.target) {
    if (isState(work.target)) unlink(work.target, work);
    passCancel(future, work.target);
  }
  if ((future[FLAGS] & (REJECTED | OBSERVED)) === REJECTED) {
    mirrorFailure(future);
  }
}

/** Cancels `target`, if it can be cancelled. */
export function cancelThenable(
  target: Pick<Thenable, "cancel">,
  interrupt: boolean,
  reason: unknown,
): void {
  try {
    if (typeof target.cancel === "function") target.cancel(interrupt, reason);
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

/** Tells `listener` when `future` is done, which may be now. */
export function subscribe(future: State, listener: Listener): void {
  if (future[FLAGS] & DONE) nest(notify, future, listener);
  else link(future, listener);
}

function notify(future: State, listener: Listener): void {
  listener[NOTIFY](future);
}

/** Like {@linkcode subscribe}, for a listener that takes charge of a failure. */
export function consume(future: State, listener: Listener): void {
  observe(future);
  subscribe(future, listener);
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
  let then;
  try {
    then = thenOf(value);
  } catch (error) {
    fail(future, error);
    return;
  }
  if (then) follow(future, value as Thenable, then);
  else settle(future, FULFILLED, value);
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
  const own = isState(target);
  const done = future[FLAGS] & DONE;
  if (own) observe(target);
  if (!done) {
    if (own && target[FLAGS] & DONE) return copyOutcome(future, target);
    const work = (future[SLOT] ??= new Work(future)) as Work;
    work.target = target;
    future[FLAGS] |= FOLLOWING;
    if (own) link(target, work);
  }
  if (!own) followForeign(future, target, then);
  if (done) passCancel(future, target);
}

// A foreign thenable may call back twice, at once, or with another thenable.
function followForeign(
  future: State,
  target: Thenable,
  then: Thenable["then"],
): void {
  let answered = false;
  const onValue = (value: unknown) => {
    if (answered) return;
    answered = true;
    nest(resolve, future, value);
  };
  const onError = (error: unknown) => {
    if (answered) return;
    answered = true;
    settle(future, wasCancelled(target) ? CANCELLED : REJECTED, error);
  };
  try {
    then.call(target, onValue, onError);
  } catch (error) {
    onError(error);
  }
}

function wasCancelled(target: Thenable): boolean {
  try {
    return target.isCancelled?.() === true;
  } catch {
    return false;
  }
}
