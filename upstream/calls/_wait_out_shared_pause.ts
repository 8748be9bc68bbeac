import { startTimer, type Timer } from "../../core/_timer.ts";
import type { ScheduledExecutor } from "../../core/executor.ts";
import {
  type AbstractFuture,
  fail,
  newFuture,
  succeed,
} from "../../future/engine/mod.ts";
import type { Gate } from "../queues/mod.ts";

/** How often a call that waits out a shared pause checks whether it still holds, in ms. */
const CHECK_INTERVAL = 1000;

/**
 * Waits for `delay` ms before a retry, or until the pause that asked for that delay
 * has been ended in the store. It returns `undefined` if there is no
 * shared pause, so that a plain sleep will do.
 */
export function waitOutSharedPause(
  gate: Gate,
  key: string | undefined,
  delay: number,
  clock: ScheduledExecutor,
): AbstractFuture<void> | undefined {
  if (!gate.plan.store || !gate.recheckPause(key)) return undefined;
  let timer: Timer | undefined;
  const future = newFuture<void>({
    describe: () => "the end of a pause",
    onDone: () => timer?.cancel(),
  });
  function wait(left: number): void {
    const ms = Math.min(left, CHECK_INTERVAL);
    const check = () =>
      left > ms && gate.recheckPause(key) ? wait(left - ms) : succeed(future);
    try {
      timer = startTimer(clock, check, ms, future);
    } catch (error) {
      fail(future, error);
    }
  }
  wait(delay);
  return future;
}
