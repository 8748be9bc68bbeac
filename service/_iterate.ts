// The `run` hook of a scheduled service.

import { Context } from "../core/_context.ts";
import { timeoutError } from "../core/_make_error.ts";
import { onAbort } from "../core/_on_abort.ts";
import { withName } from "../core/_show.ts";
import { startTimer } from "../core/_timer.ts";
import { report } from "../core/error_handler.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { FULFILLED } from "../future/_flags.ts";
import { repeat, type Rhythm } from "../future/_periodic.ts";
import { cancelThenable, fail, resolve } from "../future/_settle.ts";
import { errorOf, FLAGS } from "../future/_state.ts";
import { Wait } from "../future/abstract_future.ts";
import { HookContext, isObeying } from "./_hook_context.ts";
import type { ServiceContext } from "./service.ts";

/** A scheduled service's options, checked and in milliseconds. */
export interface Plan {
  rhythm: Rhythm;
  initialDelay: () => number;
  timeout: number;
  keepGoing: boolean;
  scheduler: ScheduledExecutor;
}

/**
 * Runs `iteration` by `plan` until the service's signal aborts or one fails.
 * It then waits for the iteration in progress, unless that has timed out.
 */
export async function iterate(
  name: string,
  iteration: (context: ServiceContext) => unknown,
  plan: Plan,
  { signal, defer }: ServiceContext,
): Promise<void> {
  const subject = () => `an iteration of ${name}`;
  const ended = new Wait<void>(() => `${name} to be stopped`);
  let current: HookContext | undefined;

  function runOnce(): PromiseLike<void> {
    const context = current = new HookContext(defer);
    const work = new Wait<unknown>(subject);
    const over = new Wait<void>(subject);
    let result: unknown;

    // An iteration is judged once: when it ends, or when it times out.
    function judge(failed: boolean, error?: unknown): void {
      if (current !== context) return;
      current = undefined;
      timer?.cancel();
      if (failed && plan.keepGoing) report(error);
      else if (failed) {
        schedule.cancel(false);
        fail(ended, error);
      }
      if (signal.aborted) resolve(ended, undefined);
    }

    const timer = startTimer(
      plan.scheduler,
      () => {
        const error = timeoutError(plan.timeout, subject());
        judge(true, error);
        Context.abort(context, error);
        cancelThenable(Object(result), true, error);
      },
      plan.timeout,
      work,
    );

    work.addListener(() => {
      if (work[FLAGS] & FULFILLED) judge(false);
      else judge(!isObeying(errorOf(work), context.signal), errorOf(work));
      // Only now may the next one start, even if this one has timed out.
      resolve(over, undefined);
    });
    try {
      resolve(work, result = iteration(context));
    } catch (error) {
      fail(work, error);
    }
    return over;
  }

  const task = withName(`${name}.runOneIteration`, runOnce);
  const { rhythm, initialDelay, scheduler } = plan;
  const schedule = repeat(task, rhythm, initialDelay(), scheduler);
  schedule.addListener(() => {
    const state = schedule.peek();
    if (state.status === "rejected") fail(ended, state.reason);
  });
  const release = onAbort(signal, () => {
    schedule.cancel(false);
    if (current) Context.abort(current, signal.reason);
    else resolve(ended, undefined);
  });
  await ended.finally(release);
}
