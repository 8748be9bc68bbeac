import {
  type AsyncContext,
  captureContext,
  runInContext,
} from "../core/_async_context.ts";
import { checkScheduler } from "../core/_check.ts";
import { Cleanups } from "../core/_cleanups.ts";
import { NativePromise } from "../core/_host.ts";
import { timeoutError } from "../core/_make_error.ts";
import { isCausedBy, isSurelyCausedByAbort } from "../core/_abort_errors.ts";
import { newContext, UNREAD } from "../core/_task_context.ts";
import { startTimer, type Timer } from "../core/_timer.ts";
import { toMillis } from "../core/duration.ts";
import { guard, report } from "../core/error_handler.ts";
import { TimeoutError } from "../core/errors.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { SYSTEM } from "../core/system_scheduler.ts";
import type { Job } from "../task/engine/mod.ts";
import { reportFor } from "./_failure.ts";
import { hasEnded } from "./_list_services.ts";
import { ServiceJob } from "./_service_job.ts";
import { type ServiceFailure, type ServiceStatus, STATUS } from "./_status.ts";
import { AbstractService } from "./abstract_service.ts";
import type { HookedServiceOptions, ServiceContext } from "./service.ts";

/** Key of the method through which a subclass gives its hooks. */
export const HOOKS: unique symbol = Symbol("hooks");

/**
 * Key of a hook that runs once `start` has succeeded, while still STARTING. A scheduled
 * service sets its first timer there, so that it never becomes RUNNING if that fails.
 */
export const PREPARE: unique symbol = Symbol("prepare");

/** The default `stopTimeout` of `runServices` and `runMain`, and the limit on a stop once a hook has thrown. */
export const DEFAULT_STOP_TIMEOUT = 25_000;

/** A service's hooks, in the order in which they run. */
export interface Hooks {
  start?(context: ServiceContext): unknown;
  [PREPARE]?(context: ServiceContext, job: Job): void;
  run?(context: ServiceContext): unknown;
  stop?(): unknown;
}

/**
 * The engine under `createService` and the three abstract classes.
 *
 * @ignore
 */
export abstract class HookedService extends AbstractService {
  readonly #stopTimeout: number;
  readonly #failureTimeout: number;
  readonly #scheduler: ScheduledExecutor;
  /** `#owner`, `#asyncContext` and `#cleanups` are set only while the hooks run. */
  #owner: ServiceJob | undefined;
  #asyncContext: AsyncContext;
  #cleanups: Cleanups | undefined;
  #step: "start" | "run" | "calls" | "stop" = "start";
  #stopTimer: Timer | undefined;
  /** Ends the wait of a service that has no `run` hook. */
  #endIdleWait: ((value: void) => void) | undefined;
  #failure: ServiceFailure | undefined;
  #hasFinished: true | undefined;
  #hasStopTimedOut = false;
  #onWindDown: (() => void) | undefined;

  /**
   * Makes a NEW service.
   *
   * @param failureTimeout Without a `stopTimeout`, this bounds the rest of the
   * stop once a hook has thrown.
   */
  constructor(
    options: HookedServiceOptions = {},
    failureTimeout: number = DEFAULT_STOP_TIMEOUT,
  ) {
    super(options);
    const { stopTimeout = Infinity, scheduler = SYSTEM } = options;
    checkScheduler(scheduler);
    this.#stopTimeout = toMillis("stopTimeout", stopTimeout);
    this.#failureTimeout = options.stopTimeout === undefined
      ? failureTimeout
      : Infinity;
    this.#scheduler = scheduler;
  }

  /** @ignore @internal */
  abstract [HOOKS](): Hooks;

  /** @ignore @internal */
  override [STATUS](): ServiceStatus {
    const isWindingDown = this.#owner?.job.stopping !== undefined;
    return {
      ...super[STATUS](),
      hasFinished: this.#hasFinished,
      isWindingDown,
      pendingFailure: hasEnded(this) ? undefined : this.#failure,
      stopStep: isWindingDown ? this.#describeStep() : undefined,
      hasStopTimedOut: this.#hasStopTimedOut,
      onWindDown: (listener) => this.#onWindDown = listener,
    };
  }

  /** Runs the hooks. Not for overriding. */
  protected doStart(): void {
    this.#runLifecycle(this[HOOKS]()).catch(report);
  }

  /** Aborts the hooks' signal. Not for overriding. */
  protected doStop(): void {
    this.#beginToStop();
  }

  /** Aborts the hooks' signal. Not for overriding. */
  protected override doCancelStart(): void {
    this.doStop();
  }

  /** Ends the service. It becomes TERMINATED once its clean-ups have run. */
  protected override notifyStopped(): void {
    if (!this.#owner) return super.notifyStopped();
    if (this.state() !== "STOPPING") this.#hasFinished = true;
    this.stopAsync();
  }

  /** Fails the service. It becomes FAILED once its clean-ups have run. */
  protected override notifyFailed(cause: unknown): void {
    if (!this.#owner) return super.notifyFailed(cause);
    // As in any other stop, the timers belong to the service and not to the caller.
    runInContext(this.#asyncContext, () => {
      this.#recordFailure(cause);
      this.doStop();
    });
  }

  /** The first error will fail the service. Later ones go to the error handler. */
  #recordFailure(error: unknown): void {
    if (this.#failure) return reportFor(this, error);
    this.#failure = { cause: error };
    this.#limitStop(this.#failureTimeout);
  }

  async #runLifecycle(hooks: Hooks): Promise<void> {
    const owner = this.#owner = new ServiceJob(this.name, this.#scheduler);
    const cleanups = this.#cleanups = new Cleanups();
    const { job } = owner;
    this.#asyncContext = captureContext();
    const context = newContext<ServiceContext>(job, {
      signal: UNREAD,
      defer: (cleanup) => cleanups.add(cleanup),
    });

    let started = false;
    try {
      await hooks.start?.(context);
      started = true;
      if (!job.stopping) hooks[PREPARE]?.(context, job);
      // If a stop came during the start, this only calls the `doStop` that was put off, and the state stays STOPPING.
      if (!this.#failure) this.notifyStarted();
      if (this.isRunning() && !this.#failure) {
        this.#step = "run";
        await (hooks.run
          ? hooks.run(context)
          : new NativePromise((wake) => this.#endIdleWait = wake));
        if (!job.stopping) this.#hasFinished = true;
      }
    } catch (error) {
      const stop = job.stopping?.stop;
      if (!stop || !isSurelyCausedByAbort(error, stop.reason)) {
        this.#recordFailure(error);
      }
    }

    // Abort the signal however the service ends, so that its calls stop too.
    this.#beginToStop();
    this.#step = "calls";
    const joined = owner.join();
    if (joined) await joined;

    this.#step = "stop";
    // A clean-up may await work that the signal stopped, and so throw the
    // signal's reason. That is no failure. Any other abort error is a failure.
    const onError = (error: unknown) => {
      this.#hasStopTimedOut ||= error instanceof TimeoutError;
      if (!isCausedBy(error, job.stopping!.stop.reason)) {
        this.#recordFailure(error);
      }
    };
    try {
      if (started && hooks.stop) await hooks.stop();
    } catch (error) {
      onError(error);
    }
    if (!cleanups.skipIfEmpty()) await cleanups.run(onError);

    this.#owner = this.#asyncContext = this.#cleanups = undefined;
    this.#stopTimer?.cancel();
    owner.end(this.#failure);
    if (this.state() === "FAILED") return; // Its stop has timed out.
    if (this.#failure) super.notifyFailed(this.#failure.cause);
    else super.notifyStopped();
  }

  #beginToStop(): void {
    const { job } = this.#owner!;
    if (job.stopping) return;
    this.#limitStop(this.#stopTimeout);
    job.abort();
    this.#endIdleWait?.();
    this.#onWindDown?.();
  }

  /**
   * Fails the service unless it has ended in `ms`. At most one of `#stopTimeout` and
   * `#failureTimeout` is finite, so there is never a second timer.
   */
  #limitStop(ms: number): void {
    if (ms === Infinity) return;
    const giveUp = () => {
      const cause = timeoutError(ms, this.#describeStep(), this.#failure);
      this.#failure = { cause };
      this.#hasStopTimedOut = true;
      super.notifyFailed(cause);
    };
    guard(() => {
      this.#stopTimer = startTimer(this.#scheduler, giveUp, ms, this);
    });
  }

  #describeStep(): string {
    const cleanup = this.#cleanups!.current;
    const step = cleanup
      ? `clean-up ${cleanup}`
      : this.#step === "calls"
      ? `calls (${this.#owner!.listCalls()})`
      : `${this.#step} hook`;
    return `the ${step} of service "${this.name}"`;
  }
}
