// Ends a future by a signal or a timer. Both are released once the future is
// done.

import { checkObject, checkScheduler, checkSignal } from "../../core/_check.ts";
import { refuseMisplaced } from "../../core/_misplaced.ts";
import { timeoutError } from "../../core/_make_error.ts";
import { abortReason, onAbort } from "../../core/_signal.ts";
import { startTimer, type Timer } from "../../core/_timer.ts";
import { toMillis } from "../../core/duration.ts";
import type { ScheduledExecutor } from "../../core/executor.ts";
import { SYSTEM } from "../../core/system_scheduler.ts";
import type { WaitOptions } from "../../core/task.ts";
import { describe } from "./_describe.ts";
import { subscribe, whenDone } from "./_listen.ts";
import { fail, raise } from "./_settle.ts";
import {
  isDone,
  type Listener,
  NEXT,
  NOTIFY,
  PREV,
  type State,
  unlink,
} from "./_state.ts";

/** Calls `action` if `signal` has aborted, or aborts before `future` is done. */
export function whenAborted(
  future: State,
  signal: AbortSignal | null | undefined,
  action: (future: State, reason: unknown) => void = fail,
): void {
  if (!signal || isDone(future)) return;
  const abort = () => action(future, abortReason(signal));
  if (signal.aborted) abort();
  else whenDone(future, onAbort(signal, abort, future));
}

/** A timer that listens to its future, and is cancelled once that is done. */
class FutureTimer implements Listener {
  declare [PREV]: Listener | undefined;
  declare [NEXT]: Listener | undefined;
  declare readonly future: State;
  declare readonly action: (future: State) => void;
  declare timer: Timer | undefined;

  constructor(future: State, action: (future: State) => void) {
    this[PREV] = this[NEXT] = this.timer = undefined;
    this.future = future;
    this.action = action;
  }

  fire(): void {
    // The future may live on, and should not hold the timer and its action.
    unlink(this.future, this);
    this.action(this.future);
  }

  [NOTIFY](): void {
    this.timer!.cancel();
  }
}

function timeOutAfter(ms: number): (future: State) => void {
  return (future) => raise(future, timeoutError(ms, describe(future)));
}

/**
 * Calls `action` after `ms`, unless `future` is done first. The default action
 * fails `future` with a `TimeoutError`. If the scheduler throws, `future` fails
 * with that error.
 */
export function setTimer(
  future: State,
  scheduler: ScheduledExecutor,
  ms: number,
  action: (future: State) => void = timeOutAfter(ms),
): void {
  if (isDone(future)) return;
  const listener = new FutureTimer(future, action);
  try {
    listener.timer = startTimer(
      scheduler,
      listener.fire.bind(listener),
      ms,
      future,
    );
    if (listener.timer) subscribe(future, listener);
  } catch (error) {
    fail(future, error);
  }
}

/**
 * Applies the timeout and the signal of `options` to the future `wait`. `begin`
 * starts whatever will settle `wait`. If the signal has already aborted,
 * `begin` is not called.
 *
 * @param caller The function that was given `options`, such as `"awaitStopped"`.
 * The error for a misplaced option names it.
 */
export function boundWait(
  wait: State,
  options: WaitOptions = {},
  begin: () => void,
  caller = "get",
): void {
  checkObject("options", options);
  refuseMisplaced(caller, options);
  const { timeout = Infinity, signal, scheduler = SYSTEM } = options;
  const ms = toMillis("timeout", timeout);
  checkSignal(signal);
  checkScheduler(scheduler);
  whenAborted(wait, signal);
  if (!isDone(wait)) begin();
  setTimer(wait, scheduler, ms);
}
