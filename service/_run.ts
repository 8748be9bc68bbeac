// One run of a manager, from its start to the end of its shutdown.

import { timeoutError } from "../core/_make_error.ts";
import { isCausedBy } from "../core/_abort_errors.ts";
import { show } from "../core/_show.ts";
import { abortReason, onAbort } from "../core/_signal.ts";
import { testHooks } from "../core/_test_hooks.ts";
import { startTimer, type Timer } from "../core/_timer.ts";
import { report } from "../core/error_handler.ts";
import { IllegalStateError } from "../core/errors.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { newFuture, succeed, whenDone } from "../future/engine/mod.ts";
import { type DuplicateFilter, expectDuplicate } from "./_duplicate_signal.ts";
import type { Log } from "./_event_log.ts";
import { describeFailure, pendingFailures, reportFailure } from "./_failure.ts";
import { listLate } from "./_list_services.ts";
import { onOsSignals } from "./_os_signals.ts";
import {
  type Exit,
  findProcess,
  isRealClock,
  ProcessControl,
} from "./_process.ts";
import { type ServiceFailure, STATUS, statusOf } from "./_status.ts";
import { Until } from "./_until.ts";
import type { Service, ServiceState } from "./service.ts";
import type { ServiceManager } from "./service_manager.ts";

/** A run's options, checked and in milliseconds. */
export interface RunSettings {
  readonly signal?: AbortSignal | null | undefined;
  readonly signals: readonly string[];
  readonly stopOnUncaught: boolean;
  readonly until?: Service | undefined;
  readonly log?: Log | undefined;
  readonly clock: ScheduledExecutor;
  readonly startTimeout: number;
  readonly drainDelay: number;
  readonly stopTimeout: number;
  /** Names what is stuck when the run gives up. Default: a list of the services. */
  readonly describeStuck?: () => string | undefined;
}

/** Why a shutdown began. */
export interface Trigger {
  readonly reason: "signal" | "abort" | "finished" | "failure" | "timeout";
  /** The OS signal's name, or a description of the `signal` option's abort. */
  readonly requestedBy?: string;
}

/** What made a run fail. */
export interface RunFailure extends ServiceFailure {
  /** The service that failed with this error, if any. */
  readonly service?: Service;
}

/** How a run ended. */
export interface Outcome extends Trigger {
  readonly failure: RunFailure | undefined;
  /** Whether the run, or a service's `stopTimeout`, gave up on a stop that is still going on. */
  readonly isStuck: boolean;
  /**
   * Whether work that nobody waits for may keep the process alive: a stop was stuck
   * or timed out, or an uncaught error has not ended the process.
   */
  readonly mayLinger: boolean;
}

/**
 * Reports how a run ended, and returns how the process is to exit. Errors of stdout
 * and stderr are still ignored during this call. The result applies only if the run
 * is in charge of the process.
 */
export type Conclude = (
  outcome: Outcome,
  isInCharge: boolean,
) => Exit | undefined;

/**
 * Where a run is. Each phase has at most one timer.
 *
 * - `serving`: no shutdown has begun. Its timer is `startTimeout`.
 * - `draining`: the services still run, but are not ready. Its timer is `drainDelay`.
 * - `stopping`: they have been asked to stop. Its timer is `stopTimeout`.
 * - `stopped`: they have all ended, but a duplicate signal or an uncaught
 *   error may still come.
 * - `ended`: the outcome is fixed.
 *
 * A run only moves down this list. It skips `stopped` if it gives up. It goes
 * from `serving` to `stopped` if every service ends by itself.
 */
type Phase =
  | { readonly name: "serving"; readonly trigger?: undefined }
  | {
    readonly name: "draining" | "stopping" | "stopped" | "ended";
    readonly trigger: Trigger;
  };

type ToError = (subject: string, options?: ErrorOptions) => Error;

/** Starts a manager, waits for a reason to stop, and stops it. */
export class Run {
  readonly #manager: ServiceManager;
  readonly #settings: RunSettings;
  readonly #until: Until | undefined;
  readonly #outcome = newFuture<Outcome>({
    describe: () => `${this.#manager} to end`,
  });
  #phase: Phase = { name: "serving" };
  #timer: Timer | undefined;
  /** The first thing that went wrong. */
  #failure: RunFailure | undefined;
  /** The last uncaught error. */
  #uncaught: ServiceFailure | undefined;
  /** Set once an OS signal has arrived. */
  #duplicates: DuplicateFilter | undefined;
  /**
   * Set if the run is in charge of the process, which means that it listens for OS
   * signals on the real clock. Only then does it handle uncaught errors and set the
   * exit code.
   */
  #process: ProcessControl | undefined;
  /** Tells a test in virtual time that the services' timers are no leak. */
  #ignoreLeakedTimers: (() => void) | undefined;

  constructor(manager: ServiceManager, settings: RunSettings) {
    this.#manager = manager;
    this.#settings = settings;
    this.#until = settings.until && new Until(settings.until);
  }

  /** Throws, and leaves nothing behind, if the manager cannot start. */
  start(conclude: Conclude): Promise<Outcome> {
    const manager = this.#manager;
    const { signal, startTimeout } = this.#settings;
    this.#listen();
    try {
      if (signal?.aborted) {
        this.#begin(abortOf(signal));
        this.#stop();
      } else {
        if (signal) {
          this.#onEnd(onAbort(signal, () => this.#drain(abortOf(signal))));
        }
        this.#after(startTimeout, () => this.#checkStarted());
        const start = () => void manager.startAsync();
        if (testHooks) {
          this.#ignoreLeakedTimers = testHooks.runAbandonable(start);
        } else start();
      }
    } catch (error) {
      this.#outcome.cancel();
      throw error;
    }
    const stopped = manager.awaitStopped();
    this.#onEnd(stopped.addListener(() => this.#onStopped()));
    this.#onEnd(() => stopped.cancel());
    return this.#outcome.then(async (outcome) => {
      const exit = conclude(outcome, this.#process !== undefined);
      await this.#process?.release(exit);
      return outcome;
    });
  }

  #listen(): void {
    const status = this.#manager[STATUS]();
    this.#onEnd(() => this.#timer?.cancel());
    this.#listenToProcess();
    this.#onEnd(this.#manager.addListener({
      healthy: () => {
        if (this.#phase.name === "serving") this.#timer?.cancel();
      },
      failure: (service) => this.#onFailure(service),
    }));
    // A listener would hear of a transition only after the manager had started or stopped
    // other services for it, which would put the log out of order. An earlier run of the
    // same manager must go on hearing, although `startAsync` is about to throw for this one.
    const earlier = status.onTransition;
    status.onTransition = (service, state) => {
      earlier?.(service, state);
      this.#onTransition(service, state);
    };
    this.#onEnd(() => status.onTransition = earlier);
  }

  #listenToProcess(): void {
    const { signals, clock, stopOnUncaught } = this.#settings;
    const stopListening = onOsSignals(signals, (name) => this.#onSignal(name));
    if (!stopListening) return;
    this.#onEnd(stopListening);
    if (!isRealClock(clock)) return;
    this.#process = new ProcessControl(findProcess()!, clock);
    this.#onEnd(this.#process.holdExit());
    if (!stopOnUncaught) return;
    this.#onEnd(this.#process.onUncaught((error) => this.#onUncaught(error)));
  }

  // The events that a run reacts to.

  #checkStarted(): void {
    const late = this.#servicesIn("STARTING", "NEW");
    if (late.length === 0) return;
    const [first] = pendingFailures(late);
    const subject = `${listLate(late)} to start${describeFailure(first)}`;
    const options = first && { cause: first.cause };
    const { startTimeout } = this.#settings;
    this.#failure = { cause: timeoutError(startTimeout, subject, options) };
    this.#begin({ reason: "timeout" }, listLate(late));
    this.#stop();
  }

  #onSignal(name: string): void {
    if (!this.#duplicates) {
      this.#duplicates = expectDuplicate(
        name,
        this.#settings.clock,
        this.#outcome,
      );
      this.#drain({ reason: "signal", requestedBy: name }, name);
    } else if (
      !this.#duplicates.absorbIfDuplicate(name) && this.#unstopped().length > 0
    ) {
      this.#giveUp((subject, options) =>
        new IllegalStateError(
          `Cannot wait for ${subject}: got a second signal, ${name}`,
          options,
        )
      );
      // During `drainDelay` the services are still running. They are asked to stop only now, so
      // that a quick stop cannot end the run as a success, and none of them counts as stuck.
      this.#manager.stopAsync();
    }
  }

  #onFailure(service: Service): void {
    const cause = service.failureCause();
    this.#failure ??= { cause, service };
    if (!Object.is(cause, this.#failure.cause)) reportFailure(service, cause);
    this.#begin({ reason: "failure" }, service.name);
    this.#stop();
  }

  #onUncaught(error: unknown): void {
    // Node can emit both `unhandledRejection` and `uncaughtException` for one
    // rejection.
    const isKnown = [this.#failure, this.#uncaught]
      .some((known) => known && Object.is(known.cause, error));
    this.#uncaught = { cause: error };
    if (this.#failure && !isKnown) report(error);
    this.#failure ??= this.#uncaught;
    this.#begin({ reason: "failure" }, `uncaught ${show(error)}`);
    this.#stop();
  }

  #onTransition(service: Service, state: ServiceState): void {
    const failure = state === "FAILED"
      ? { cause: service.failureCause() }
      : undefined;
    this.#settings.log?.transition(service, state, failure);
    if (service !== this.#until?.service) return;
    const { name, trigger } = this.#phase;
    // A signal is the cause of a stop only once the run itself has asked for that stop.
    this.#until.observe(
      state,
      name === "stopping" ? trigger.requestedBy : undefined,
    );
    if (state !== "TERMINATED") return;
    // If a signal has begun the shutdown already, its `drainDelay` runs its course.
    if (this.#begin({ reason: "finished" }, service.name)) this.#stop();
  }

  // The transitions. Logging calls the user's `onEvent`, which may itself cause a
  // transition. So the phase is read again after a line is logged.

  /** Begins the shutdown. Returns `false` if it had begun before. */
  #begin(trigger: Trigger, culprit?: string): boolean {
    if (this.#phase.name !== "serving") return false;
    this.#enter("draining", trigger);
    this.#manager[STATUS]().isDraining = true;
    const detail = culprit ? `: ${culprit}` : "";
    this.#settings.log?.step(`Shutting down (${trigger.reason})${detail}`);
    return true;
  }

  /** Begins the shutdown, and stops the services after `drainDelay`. */
  #drain(trigger: Trigger, culprit?: string): void {
    const { drainDelay, log } = this.#settings;
    if (!this.#begin(trigger, culprit)) return;
    if (drainDelay === 0) return this.#stop();
    log?.step(`Draining for ${drainDelay} ms`);
    if (this.#phase.name !== "draining") return;
    this.#after(drainDelay, () => this.#stop());
  }

  #stop(): void {
    if (this.#phase.name !== "draining") return;
    const { stopTimeout, log } = this.#settings;
    const toError: ToError = (subject, options) =>
      timeoutError(stopTimeout, subject, options);
    this.#enter("stopping");
    this.#after(stopTimeout, () => this.#giveUp(toError));
    log?.step("Stopping the services");
    this.#manager.stopAsync();
  }

  #onStopped(): void {
    this.#enter("stopped");
    this.#failure ??= this.#until?.failure();
    const process = this.#process;
    const end = () =>
      process ? void process.nextTurn().then(() => this.#end()) : this.#end();
    if (this.#duplicates) whenDone(this.#duplicates.waitOver, end);
    else end();
  }

  /** Ends the run, although some services have not stopped. */
  #giveUp(toError: ToError): void {
    const late = this.#unstopped();
    const failures = pendingFailures(late);
    const [first] = failures;
    const earlier = this.#failure ?? first;
    const stuck = this.#settings.describeStuck?.() ??
      `${listLate(late)} to stop`;
    const error = toError(
      stuck + describeFailure(first),
      earlier && { cause: earlier.cause },
    );
    // These services may never end, and their errors would then be lost.
    for (const { service, cause } of failures) {
      if (!isCausedBy(error, cause)) reportFailure(service, cause);
    }
    this.#manager[STATUS]().isGivenUp = true;
    // Only a service that is STOPPING is stuck. The others have not been asked to stop yet, so
    // disposing of one of those still stops it and waits.
    for (const each of this.#servicesIn("STOPPING")) statusOf(each).giveUp();
    this.#failure = { cause: error };
    this.#end();
  }

  #end(): void {
    if (this.#phase.name === "ended") return;
    const failure = this.#failure;
    const trigger = this.#enter("ended");
    this.#settings.log?.step(
      `Ended with exit code ${failure ? 1 : 0}`,
      failure,
    );
    const failed = this.#servicesIn("FAILED");
    // A FAILED service that still has a `stopStep` is running on past its `stopTimeout`.
    const isStuck = this.#manager[STATUS]().isGivenUp ||
      failed.some((each) => statusOf(each).stopStep);
    if (isStuck) this.#ignoreLeakedTimers?.();
    const mayLinger = isStuck || this.#uncaught !== undefined ||
      failed.some((each) => statusOf(each).hasStopTimedOut);
    succeed(this.#outcome, { ...trigger, failure, isStuck, mayLinger });
  }

  /**
   * Enters a phase, and returns why the shutdown began. If none has begun, every
   * service has ended by itself, so the reason is `finished`.
   */
  #enter(
    name: Exclude<Phase["name"], "serving">,
    trigger: Trigger = this.#phase.trigger ?? { reason: "finished" },
  ): Trigger {
    this.#timer?.cancel();
    this.#phase = { name, trigger };
    this.#process?.muteOutputErrors();
    return trigger;
  }

  #after(ms: number, action: () => void): void {
    this.#timer = startTimer(this.#settings.clock, action, ms, this.#outcome);
  }

  /** Runs `action` when the run ends. */
  #onEnd(action: () => void): void {
    whenDone(this.#outcome, action);
  }

  #servicesIn(...states: ServiceState[]): Service[] {
    const groups = this.#manager.servicesByState();
    return states.flatMap((state) => [...groups.get(state)!]);
  }

  #unstopped(): Service[] {
    return this.#servicesIn("STOPPING", "STARTING", "RUNNING", "NEW");
  }
}

function abortOf(signal: AbortSignal): Trigger {
  const requestedBy = `the signal option (${show(abortReason(signal))})`;
  return { reason: "abort", requestedBy };
}
