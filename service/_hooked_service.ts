import { checkScheduler } from "../core/_check.ts";
import { Cleanups } from "../core/_cleanups.ts";
import { NativePromise } from "../core/_host.ts";
import { timeoutError } from "../core/_make_error.ts";
import { isCausedBy, isObeying } from "../core/_obeying.ts";
import { SignalSource } from "../core/_signal_source.ts";
import { newContext, UNREAD } from "../core/_task_context.ts";
import { startTimer, type Timer } from "../core/_timer.ts";
import { toMillis } from "../core/duration.ts";
import { guard, report } from "../core/error_handler.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { SYSTEM } from "../core/system_scheduler.ts";
import { reportFor } from "./_failure.ts";
import { hasEnded } from "./_list_services.ts";
import { type Failure, type ServiceStatus, STATUS } from "./_status.ts";
import { AbstractService } from "./abstract_service.ts";
import type { HookedServiceOptions, ServiceContext } from "./service.ts";

/** Key of the method through which a subclass gives its hooks. */
export const HOOKS: unique symbol = Symbol("hooks");

/** Key of a hook that runs once `start` has succeeded, while still STARTING. */
export const PREPARE: unique symbol = Symbol("prepare");

/** A service's hooks, in the order in which they run. */
export interface Hooks {
  start?(context: ServiceContext): unknown;
  [PREPARE]?(context: ServiceContext): void;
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
  readonly #scheduler: ScheduledExecutor;
  /** `#source` and `#cleanups` are set only while the hooks run. */
  #source: SignalSource | undefined;
  #cleanups: Cleanups | undefined;
  #step: "start" | "run" | "stop" = "start";
  #stopTimer: Timer | undefined;
  #wake: ((value: void) => void) | undefined;
  #failure: Failure | undefined;
  #hasFinished: true | undefined;
  #onWindDown: (() => void) | undefined;

  /** Makes a NEW service. */
  constructor(options: HookedServiceOptions = {}) {
    super(options);
    const { stopTimeout = Infinity, scheduler = SYSTEM } = options;
    checkScheduler(scheduler);
    this.#stopTimeout = toMillis("stopTimeout", stopTimeout);
    this.#scheduler = scheduler;
  }

  /** @ignore @internal */
  abstract [HOOKS](): Hooks;

  /** @ignore @internal */
  override [STATUS](): ServiceStatus {
    return {
      ...super[STATUS](),
      hasFinished: this.#hasFinished,
      isWindingDown: this.#source?.aborted ?? false,
      pendingFailure: hasEnded(this) ? undefined : this.#failure,
      onWindDown: (listener) => this.#onWindDown = listener,
    };
  }

  /** Runs the hooks. Not for overriding. */
  protected doStart(): void {
    this.#live(this[HOOKS]()).catch(report);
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
    if (!this.#source) return super.notifyStopped();
    if (this.state() !== "STOPPING") this.#hasFinished = true;
    this.stopAsync();
  }

  /** Fails the service. It becomes FAILED once its clean-ups have run. */
  protected override notifyFailed(cause: unknown): void {
    if (!this.#source) return super.notifyFailed(cause);
    this.#note(cause);
    this.doStop();
  }

  #note(error: unknown): void {
    if (this.#failure) reportFor(this, error);
    else this.#failure = { cause: error };
  }

  async #live(hooks: Hooks): Promise<void> {
    const source = this.#source = new SignalSource();
    const cleanups = this.#cleanups = new Cleanups();
    const context = newContext<ServiceContext>(source, {
      signal: UNREAD,
      defer: (cleanup) => cleanups.add(cleanup),
    });

    let started = false;
    try {
      await hooks.start?.(context);
      started = true;
      if (!source.aborted) hooks[PREPARE]?.(context);
      if (!this.#failure) this.notifyStarted();
      if (this.isRunning() && !this.#failure) {
        this.#step = "run";
        await (hooks.run
          ? hooks.run(context)
          : new NativePromise((wake) => this.#wake = wake));
        if (!source.aborted) this.#hasFinished = true;
      }
    } catch (error) {
      if (!source.aborted || !isObeying(error, source.reason)) {
        this.#note(error);
      }
    }

    // Abort the signal however the service ends, so that its work stops too.
    this.#beginToStop();
    this.#step = "stop";
    // A clean-up may await work that the signal stopped, and so throw the
    // signal's reason. That is no failure. Any other abort error is a failure.
    const onError = (error: unknown) => {
      if (!isCausedBy(error, source.reason)) this.#note(error);
    };
    try {
      if (started && hooks.stop) await hooks.stop();
    } catch (error) {
      onError(error);
    }
    if (!cleanups.skipIfEmpty()) await cleanups.run(onError);

    this.#source = this.#cleanups = undefined;
    this.#stopTimer?.cancel();
    if (this.state() === "FAILED") return; // Its `stopTimeout` has passed.
    if (this.#failure) super.notifyFailed(this.#failure.cause);
    else super.notifyStopped();
  }

  #beginToStop(): void {
    const source = this.#source!;
    if (source.aborted) return;
    if (this.#stopTimeout !== Infinity) guard(() => this.#startStopTimer());
    source.abort();
    this.#wake?.();
    this.#onWindDown?.();
  }

  #startStopTimer(): void {
    const ms = this.#stopTimeout;
    const giveUp = () => {
      const cleanup = this.#cleanups!.current;
      const step = cleanup ? `clean-up ${cleanup}` : `${this.#step} hook`;
      const subject = `the ${step} of service "${this.name}"`;
      this.#failure = { cause: timeoutError(ms, subject, this.#failure) };
      super.notifyFailed(this.#failure.cause);
    };
    this.#stopTimer = startTimer(this.#scheduler, giveUp, ms, this);
  }
}
