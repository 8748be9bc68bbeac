import { checkObject } from "../core/_check.ts";
import { timeoutError } from "../core/_make_error.ts";
import { refuseMisplaced } from "../core/_misplaced.ts";
import { toMillis } from "../core/duration.ts";
import { SYSTEM } from "../core/system_scheduler.ts";
import type { WaitOptions } from "../core/task.ts";
import {
  boundWait,
  newFuture,
  type OwnFuture,
  raise,
  setTimer,
  whenDone,
} from "../future/engine/mod.ts";
import type { ListenableFuture } from "../future/future.ts";
import { describeFailure, pendingFailures } from "./_failure.ts";
import type { Service } from "./service.ts";

/** What a wait is for. */
export interface Subject {
  /** Describes the goal, as in `db [STOPPING] to stop`. */
  describe(): string;
  /** The services that have not reached the goal. */
  late(): readonly Service[];
}

/**
 * A future that `begin` arranges to settle. The timeout or the signal of
 * `options` can fail the future first. If a late service has thrown an error by
 * the timeout, that error is the cause. `caller` is the method that was given
 * `options`, for the message about a misplaced one.
 *
 * `begin` returns a function that removes its listener, so that an abandoned
 * wait leaves nothing behind.
 */
export function waitFor<T>(
  caller: string,
  subject: Subject,
  options: WaitOptions = {},
  begin: (wait: OwnFuture) => (() => void) | void,
): ListenableFuture<T> {
  checkObject("options", options);
  refuseMisplaced(caller, options);
  const { timeout = Infinity, signal, scheduler = SYSTEM } = options;
  const ms = toMillis("timeout", timeout);
  const failure = () => pendingFailures(subject.late())[0];
  const describe = () => subject.describe() + describeFailure(failure());
  const wait = newFuture<T>({ describe });
  boundWait(wait, { signal, scheduler }, () => {
    const remove = begin(wait);
    if (remove) whenDone(wait, remove);
  });
  setTimer(wait, scheduler, ms, () => {
    const found = failure();
    raise(wait, timeoutError(ms, describe(), found && { cause: found.cause }));
  });
  return wait;
}
