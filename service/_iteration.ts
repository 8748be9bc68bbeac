import type { Deadline } from "../core/_deadline.ts";
import { timeoutError } from "../core/_make_error.ts";
import { isSurelyCausedByAbort } from "../core/_abort_errors.ts";
import {
  cancelThenable,
  errorOf,
  fail,
  hasFailed,
  hasSucceeded,
  newFuture,
  type OwnFuture,
  resolve,
} from "../future/engine/mod.ts";
import { DEFAULTS, Job, type JobListener, Stop } from "../task/engine/mod.ts";
import { reportFor } from "./_failure.ts";

/** What an iteration tells its schedule. */
export interface IterationListener {
  /** Is called at most once, with the iteration's error or its `TimeoutError`. */
  onFailure(error: unknown): void;
  /** The iteration's function and its calls have ended, or have been left behind. */
  onEnd(): void;
}

/**
 * One iteration of a scheduled service, with a job under the service's.
 *
 * A stop waits for an iteration without a limit, as it does for a hook, and does
 * not cancel a future that the iteration returns. `iterationTimeout` does cancel
 * that future. After that timeout, a stop waits only for the default grace.
 */
export class Iteration implements JobListener {
  readonly kind = "iteration";
  readonly role = "call";
  readonly childGrace: number = DEFAULTS.grace;
  readonly name: string;
  readonly #service: Job;
  readonly #job: Job;
  readonly #listener: IterationListener;
  #deadline: Deadline | undefined;
  #result: unknown;
  #hasTimedOut = false;

  constructor(service: Job, listener: IterationListener) {
    this.name = `an iteration of ${service.listener.name}`;
    this.#service = service;
    this.#listener = listener;
    this.#job = new Job(this, service.timing, service);
  }

  describe(): string {
    return this.name;
  }

  /** Calls `task`, unless the service is stopping. */
  start(task: (job: Job) => unknown, timeout: number): void {
    const job = this.#job;
    if (!job.begin()) return;
    const work = newFuture(this);
    work.addListener(() => this.#onTaskEnd(work));
    try {
      if (timeout !== Infinity) this.#limit(timeout);
      resolve(work, this.#result = task(job));
    } catch (error) {
      fail(work, error);
    }
  }

  /** Starts the grace if the iteration has timed out and its service is stopping. */
  boundStop(): void {
    if (this.#hasTimedOut && this.#service.stopping) {
      this.#job.imposeGrace(DEFAULTS.grace);
    }
  }

  onEnd(): void {
    this.#deadline?.cancel();
    this.#listener.onEnd();
  }

  // A job's own timeout is cancelled when the job is stopped. This deadline must keep
  // running then, since it is all that bounds the stop.
  #limit(ms: number): void {
    const job = this.#job;
    this.#deadline = job.addDeadline();
    this.#deadline.start(job.timing.clock, () => this.#timeOut(ms), ms, job);
  }

  #timeOut(ms: number): void {
    const error = timeoutError(ms, this.name);
    this.#hasTimedOut = true;
    this.#fail(new Stop("timeout", error));
    cancelThenable(Object(this.#result), true, error);
    this.boundStop();
  }

  #fail(stop: Stop): void {
    this.#deadline?.cancel();
    this.#listener.onFailure(stop.error);
    this.#job.stop(stop);
  }

  #onTaskEnd(work: OwnFuture): void {
    if (!hasSucceeded(work)) this.#onError(errorOf(work), hasFailed(work));
    this.#job.taskEnded();
  }

  /** @param wasThrown False if `error` is only a cancellation, such as the one that a timeout makes. */
  #onError(error: unknown, wasThrown: boolean): void {
    const stop = this.#job.stopping?.stop;
    if (stop && isSurelyCausedByAbort(error, stop.reason)) return;
    if (!this.#hasTimedOut) this.#fail(new Stop("failure", error));
    else if (wasThrown) reportFor(this.#service.listener, error);
  }
}
