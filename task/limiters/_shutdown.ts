import { timeoutError } from "../../core/_make_error.ts";
import type { ScheduledExecutor } from "../../core/executor.ts";
import { newFuture, setTimer } from "../../future/engine/mod.ts";
import { Stop } from "../engine/mod.ts";
import { FutureWaiter } from "./_future_waiter.ts";
import { LimitedRun } from "./_limited_run.ts";
import type { Slots } from "./_slots.ts";

/**
 * Waits until no run holds or awaits one of `slots`. The limiter refuses new runs
 * meanwhile. Past `timeout`, this stops the remaining runs, waits for them, and rejects.
 */
export function shutDown(
  slots: Slots<LimitedRun>,
  clock: ScheduledExecutor,
  timeout: number,
): Promise<void> {
  const future = newFuture<void>({ describe: () => "a limiter to shut down" });
  const waiter = new FutureWaiter(future, () => stopWaiting());
  const stopWaiting = slots.whenIdle(() => waiter.succeed());
  waiter.watch();
  setTimer(future, clock, timeout, () => {
    stopWaiting();
    const running = new Set(slots.holders);
    const queued = slots.waiters();
    const subject = `${LimitedRun.listHolders(slots)} to end` +
      (queued.length > 0 ? `; refused ${queued.length} queued` : "");
    const stop = new Stop("abort", timeoutError(timeout, subject));
    // The queue is emptied first, so that no queued run starts in a slot that comes free.
    for (const run of queued) slots.withdraw(run);
    for (const run of queued) run.dismiss();
    for (const run of running) {
      run.interrupt(stop, () => {
        running.delete(run);
        if (running.size === 0) waiter.fail(stop.error);
      });
    }
  });
  return future.then(); // This is a native promise, which callers cannot cancel.
}
