// The `run` hook of a scheduled service.

import { withName } from "../core/_show.ts";
import { onAbort } from "../core/_signal.ts";
import { newContext, UNREAD } from "../core/_task_context.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import {
  errorOf,
  fail,
  hasFailed,
  newFuture,
  observe,
  repeat,
  type Rhythm,
  succeed,
} from "../future/engine/mod.ts";
import { transformAsync } from "../future/transform.ts";
import type { Job } from "../task/engine/mod.ts";
import { reportFor } from "./_failure.ts";
import { Iteration } from "./_iteration.ts";
import type { ServiceContext } from "./service.ts";

/** A scheduled service's options, checked and in milliseconds. */
export interface IterationSettings {
  rhythm: Rhythm;
  initialDelay: () => number;
  timeout: number;
  keepGoing: boolean;
  scheduler: ScheduledExecutor;
}

/**
 * Sets the first timer and returns the `run` hook. Throws if the scheduler
 * refuses the timer.
 *
 * The hook calls `iterate` on its schedule until an iteration fails, or until the
 * service's signal has aborted and the iteration in progress has ended.
 */
export function prepareIterations(
  service: Job,
  iterate: (context: ServiceContext) => unknown,
  settings: IterationSettings,
  { signal, defer }: ServiceContext,
): () => PromiseLike<void> {
  const { name } = service.listener;
  // `running` succeeds when the `run` hook is called, and `ended` is what that hook returns.
  const running = newFuture<void>({ describe: () => `${name} to be RUNNING` });
  const ended = newFuture<void>({ describe: () => `${name} to be stopped` });
  let current: Iteration | undefined;

  function onFailure(error: unknown): void {
    if (settings.keepGoing) return reportFor({ name }, error);
    schedule.cancel(false);
    fail(ended, error);
  }

  /** Starts an iteration. The schedule waits for the returned future before it starts the next. */
  function runOnce(): PromiseLike<void> {
    const over = newFuture<void>({ describe: () => iteration.name });
    const iteration: Iteration = current = new Iteration(service, {
      onFailure,
      onEnd() {
        current = undefined;
        if (signal.aborted) succeed(ended);
        succeed(over);
      },
    });
    iteration.start(
      (job) => iterate(newContext(job, { signal: UNREAD, defer })),
      settings.timeout,
    );
    return over;
  }

  // A scheduler may fire at once, while the service is still STARTING.
  const task = withName(
    `${name}.runOneIteration`,
    () => running.isDone() ? runOnce() : transformAsync(running, runOnce),
  );
  const schedule = repeat(
    task,
    settings.rhythm,
    settings.initialDelay(),
    settings.scheduler,
  );
  observe(schedule);
  if (hasFailed(schedule)) throw errorOf(schedule);
  schedule.addListener(() => {
    if (hasFailed(schedule)) fail(ended, errorOf(schedule));
  });
  const stop = () => {
    schedule.cancel(false);
    if (current) current.boundStop();
    else succeed(ended);
  };
  if (signal.aborted) stop(); // The user's `nextDelay` may have stopped the service.
  else defer(onAbort(signal, stop));
  return () => {
    succeed(running);
    return ended;
  };
}
