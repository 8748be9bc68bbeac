// A service owns the calls that are given its signal, through a job of the task engine.

import { NativePromise } from "../core/_host.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { clockOf } from "../core/system_scheduler.ts";
import {
  DEFAULTS,
  Job,
  type JobListener,
  listJobs,
  MAX_LISTED,
  Stop,
  tracer,
} from "../task/engine/mod.ts";
import type { ServiceFailure } from "./_status.ts";

/**
 * The job behind a service's signal. Its task is the `start` and `run` hooks, and
 * it closes while the `stop` hook and the clean-ups run.
 *
 * The job's grace is unlimited, since a hook may need a long time to drain. Each
 * call under the job has its own grace.
 */
export class ServiceJob implements JobListener {
  readonly kind = "service";
  readonly role = "call";
  readonly childGrace: number = DEFAULTS.grace;
  readonly name: string;
  readonly job: Job;
  /**
   * With a watch on, the job stays `closing` until the clean-ups have run, so that the watch
   * shows them. Nothing else can tell, so otherwise it ends at once, which is cheaper.
   */
  readonly #isTraced: boolean = !!tracer;
  #onJoined: (() => void) | undefined;
  #onCleanedUp: (() => void) | undefined;
  #failure: ServiceFailure | undefined;

  constructor(name: string, scheduler: ScheduledExecutor) {
    const clock = clockOf(scheduler);
    this.name = name;
    this.job = new Job(
      this,
      { clock, grace: Infinity, abandon: false },
      undefined,
    );
    this.job.begin();
  }

  get waitingFor(): string | undefined {
    return this.job.state === "closing" ? "a clean-up" : undefined;
  }

  /** Names the calls that have not ended. */
  listCalls(): string {
    const { children } = this.job;
    return listJobs(children?.take(MAX_LISTED) ?? [], children?.size);
  }

  /**
   * The `start` and `run` hooks have ended. If a call is still running, this returns
   * a promise that fulfils once every call has ended or has been left behind.
   */
  join(): Promise<void> | undefined {
    this.job.taskEnded();
    if (!this.job.isOpen) return undefined;
    return new NativePromise((resolve) => this.#onJoined = resolve);
  }

  /** The clean-ups have run. */
  end(failure: ServiceFailure | undefined): void {
    this.#failure = failure;
    this.#onCleanedUp?.();
  }

  onClose(): Promise<void> | undefined {
    this.#onJoined?.();
    if (!this.#isTraced) return undefined;
    return new NativePromise((resolve) => this.#onCleanedUp = resolve);
  }

  stopToReport(): Stop | undefined {
    return this.#failure && new Stop("failure", this.#failure.cause);
  }
}
