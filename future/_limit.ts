import { checkObject, checkScheduler, checkSignal } from "../core/_check.ts";
import { timeoutError } from "../core/_make_error.ts";
import { onAbort } from "../core/_on_abort.ts";
import { startTimer } from "../core/_timer.ts";
import { toMillis } from "../core/duration.ts";
import { SYSTEM } from "../core/system_scheduler.ts";
import type { WaitOptions } from "../core/task.ts";
import { whenDone } from "./_callback.ts";
import { describe } from "./_describe.ts";
import { fail } from "./_settle.ts";
import { DONE, FLAGS, type State } from "./_state.ts";

/** Calls `action` if `signal` has aborted, or aborts before `future` is done. */
export function whenAborted(
  future: State,
  signal: AbortSignal | undefined,
  action: (future: State, reason: unknown) => void,
): void {
  if (!signal || future[FLAGS] & DONE) return;
  const abort = () => action(future, signal.reason);
  if (signal.aborted) abort();
  else whenDone(future, onAbort(signal, abort));
}

/**
 * Runs a wait within the bounds of `options`.
 *
 * `begin` arranges for `wait` to be settled, and returns what undoes that. It
 * is not called if the signal has aborted, and no timer is set if it settles
 * the wait at once.
 */
export function limit<W extends State>(
  wait: W,
  options: WaitOptions = {},
  begin: (wait: W) => (() => void) | void,
): W {
  checkObject("options", options);
  const { timeout = Infinity, signal, scheduler = SYSTEM } = options;
  const ms = toMillis("timeout", timeout);
  checkSignal(signal);
  checkScheduler(scheduler);

  whenAborted(wait, signal, fail);
  if (wait[FLAGS] & DONE) return wait;
  const undo = begin(wait);
  if (undo) whenDone(wait, undo);
  if (wait[FLAGS] & DONE) return wait;
  try {
    const expire = () => fail(wait, timeoutError(ms, describe(wait)));
    const timer = startTimer(scheduler, expire, ms, wait);
    if (timer) whenDone(wait, () => timer.cancel());
  } catch (error) {
    fail(wait, error);
  }
  return wait;
}
