// The `run` hook of a scheduled service.

import { timeoutError } from "../core/_make_error.ts";
import { isObeying } from "../core/_obeying.ts";
import { withName } from "../core/_show.ts";
import { onAbort } from "../core/_signal.ts";
import { SignalSource } from "../core/_signal_source.ts";
import { newContext, UNREAD } from "../core/_task_context.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import {
  cancelThenable,
  errorOf,
  fail,
  hasFailed,
  hasSucceeded,
  newFuture,
  observe,
  repeat,
  resolve,
  type Rhythm,
  succeed,
  whenDone,
} from "../future/engine/mod.ts";
import { transformAsync } from "../future/transform.ts";
import { reportFor } from "./_failure.ts";
import type { ServiceContext } from "./service.ts";

/** A scheduled service's options, checked and in milliseconds. */
export interface Plan {
  rhythm: Rhythm;
  initialDelay: () => number;
  timeout: number;
  keepGoing: boolean;
  scheduler: ScheduledExecutor;
}

type Iteration = (context: ServiceContext) => unknown;

/**
 * Runs one iteration within its limit. `judge` is called once, when the
 * iteration ends or times out. The returned future succeeds only when the
 * iteration has really ended, which may be after its timeout. An error that
 * comes that late goes to the error handler, unless it only obeys.
 */
function runIteration(
  name: string,
  iteration: (source: SignalSource) => unknown,
  { timeout, scheduler }: Plan,
  judge: (failure?: { error: unknown }) => void,
): PromiseLike<void> {
  const subject = `an iteration of ${name}`;
  const work = newFuture({ describe: () => subject });
  const over = newFuture<void>({ describe: () => subject });
  const source = new SignalSource();
  let result: unknown;
  let timedOut = false;

  function timeOut(): void {
    const error = timeoutError(timeout, subject);
    timedOut = true;
    judge({ error });
    source.abort(error);
    cancelThenable(Object(result), true, error);
  }

  function isFailure(): boolean {
    if (hasSucceeded(work)) return false;
    return !source.aborted || !isObeying(errorOf(work), source.reason);
  }

  source.limit(scheduler, timeOut, timeout, work);
  work.addListener(() => {
    source.release();
    if (!timedOut) judge(isFailure() ? { error: errorOf(work) } : undefined);
    else if (hasFailed(work) && isFailure()) reportFor({ name }, errorOf(work));
    succeed(over);
  });
  try {
    resolve(work, result = iteration(source));
  } catch (error) {
    fail(work, error);
  }
  return over;
}

/**
 * Sets the first timer and returns the `run` hook. Throws if the scheduler
 * refuses the timer.
 *
 * The hook runs `iteration` by `plan` until the service's signal aborts or an
 * iteration fails. The hook then waits for the iteration in progress, unless
 * that iteration has timed out.
 */
export function prepareIterations(
  name: string,
  iteration: Iteration,
  plan: Plan,
  { signal, defer }: ServiceContext,
): () => PromiseLike<void> {
  const running = newFuture<void>({ describe: () => `${name} to be RUNNING` });
  const ended = newFuture<void>({ describe: () => `${name} to be stopped` });
  /** Aborts the current iteration. It is unset once that ends or times out. */
  let current: SignalSource | undefined;

  function start(source: SignalSource): unknown {
    current = source;
    return iteration(newContext(source, { signal: UNREAD, defer }));
  }

  function judge(failure?: { error: unknown }): void {
    current = undefined;
    if (failure && plan.keepGoing) reportFor({ name }, failure.error);
    else if (failure) {
      schedule.cancel(false);
      fail(ended, failure.error);
    }
    if (signal.aborted) succeed(ended);
  }

  const runOnce = () => runIteration(name, start, plan, judge);
  // A scheduler may fire at once, while the service is still STARTING.
  const task = withName(
    `${name}.runOneIteration`,
    () => running.isDone() ? runOnce() : transformAsync(running, runOnce),
  );
  const schedule = repeat(
    task,
    plan.rhythm,
    plan.initialDelay(),
    plan.scheduler,
  );
  observe(schedule);
  if (hasFailed(schedule)) throw errorOf(schedule);
  schedule.addListener(() => {
    if (hasFailed(schedule)) fail(ended, errorOf(schedule));
  });
  const stop = () => {
    schedule.cancel(false);
    if (current) current.abort(signal.reason);
    else succeed(ended);
  };
  if (signal.aborted) stop();
  else whenDone(ended, onAbort(signal, stop));
  return () => {
    succeed(running);
    return ended;
  };
}
