// Bounds on a future: a signal and a timer, both let go of once it is done.

import { checkObject, checkScheduler, checkSignal } from "../core/_check.ts";
import { timeoutError } from "../core/_make_error.ts";
import { onAbort } from "../core/_on_abort.ts";
import { startTimer } from "../core/_timer.ts";
import { toMillis } from "../core/duration.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { SYSTEM } from "../core/system_scheduler.ts";
import type { WaitOptions } from "../core/task.ts";
import { describe } from "./_describe.ts";
import { whenDone } from "./_listen.ts";
import { fail } from "./_settle.ts";
import { isDone, type State } from "./_state.ts";

/** Calls `action` if `signal` has aborted, or aborts before `future` is done. */
export function whenAborted(
  future: State,
  signal: AbortSignal | undefined,
  action: (future: State, reason: unknown) => void = fail,
): void {
  if (!signal || isDone(future)) return;
  const abort = () => action(future, signal.reason);
  if (signal.aborted) abort();
  else whenDone(future, onAbort(signal, abort));
}

/**
 * Calls `action` after `ms`, unless `future` is done first. By default that
 * fails it with a `TimeoutError`. A scheduler that throws fails it too.
 */
export function setAlarm(
  future: State,
  scheduler: ScheduledExecutor,
  ms: number,
  action: () => void = () => fail(future, timeoutError(ms, describe(future))),
): void {
  if (isDone(future)) return;
  try {
    const timer = startTimer(scheduler, action, ms, future);
    whenDone(future, () => timer?.cancel());
  } catch (error) {
    fail(future, error);
  }
}

/**
 * Runs a wait within the bounds of `options`. `begin` arranges for it to be
 * settled; it is not called if the signal has aborted.
 */
export function limit(
  wait: State,
  options: WaitOptions = {},
  begin: () => void,
): void {
  checkObject("options", options);
  const { timeout = Infinity, signal, scheduler = SYSTEM } = options;
  const ms = toMillis("timeout", timeout);
  checkSignal(signal);
  checkScheduler(scheduler);
  whenAborted(wait, signal);
  if (!isDone(wait)) begin();
  setAlarm(wait, scheduler, ms);
}
