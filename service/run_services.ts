import {
  checkObject,
  checkOptional,
  checkScheduler,
  checkSignal,
  refuse,
  toArray,
} from "../core/_check.ts";
import { timeoutError } from "../core/_make_error.ts";
import { noteMisplaced } from "../core/_misplaced.ts";
import { isCausedBy } from "../core/_obeying.ts";
import { show } from "../core/_show.ts";
import { abortReason, onAbort } from "../core/_signal.ts";
import { startTimer, type Timer } from "../core/_timer.ts";
import { type Duration, toMillis } from "../core/duration.ts";
import { IllegalStateError } from "../core/errors.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { clockOf, SYSTEM } from "../core/system_scheduler.ts";
import { isDone, newFuture, succeed, whenDone } from "../future/engine/mod.ts";
import { checkManager } from "./_check_service.ts";
import { type Echo, expectEcho } from "./_echo.ts";
import { createLog, type RunServicesEvent } from "./_event_log.ts";
import { mention, pendingFailures, reportFailure } from "./_failure.ts";
import { listLate } from "./_list_services.ts";
import { onOsSignals } from "./_os_signals.ts";
import { STATUS, statusOf } from "./_status.ts";
import type { Service, ServiceState } from "./service.ts";
import type { ServiceManager } from "./service_manager.ts";

export type { RunServicesEvent };

/** Options for {@linkcode runServices}. */
export interface RunServicesOptions {
  /** How long the services may take to start. Default: no limit. */
  startTimeout?: Duration | undefined;
  /** How long to keep serving, while not ready, after a signal. Default: 0. */
  drainDelay?: Duration | undefined;
  /**
   * How long the services may take to stop, after `drainDelay`. Default: 25 s.
   */
  stopTimeout?: Duration | undefined;
  /** Shuts down, as an OS signal does, when it aborts. */
  signal?: AbortSignal | null | undefined;
  /** The OS signals to handle. Default: SIGINT and SIGTERM. */
  signals?: Iterable<string> | undefined;
  /**
   * One of the manager's services, such as a batch job. The shutdown begins
   * when that service ends. If the service is stopped before it has finished,
   * the exit code is 1.
   */
  until?: Service | undefined;
  /** Gets a line for each transition of a service, and each step of the shutdown. */
  onEvent?: ((event: RunServicesEvent) => void) | undefined;
  /** Measures the delays. Default: the system scheduler. */
  scheduler?: ScheduledExecutor | undefined;
}

/** How a {@linkcode runServices} call ended. */
export interface RunServicesResult {
  /** 0 if every service stopped cleanly and in time. */
  exitCode: 0 | 1;
  /** Why the shutdown began. `"timeout"` is the `startTimeout`. */
  reason: "signal" | "abort" | "finished" | "failure" | "timeout";
  /**
   * Why the exit code is 1. This is the first failure of a service, the
   * `TimeoutError` of `startTimeout`, or an error that says what stopped
   * `until` before it had finished.
   *
   * If `stopTimeout` or a second signal ended the wait, this error names the
   * services that had not stopped. Any earlier error is then its `cause`, even
   * that of a hook whose service is still cleaning up.
   */
  error?: unknown;
}

/**
 * Starts a manager, waits for a reason to stop, and stops it: the body of a
 * `main`.
 *
 * On a signal, readiness turns off at once and the services keep running for
 * `drainDelay`. A second OS signal, or `stopTimeout`, ends the wait at once. A
 * repeat of the same signal within half a second is ignored, because launchers
 * such as `npm run` pass Ctrl-C on again. So is a SIGTERM that follows SIGINT
 * that soon, as it does under `deno run --watch`.
 *
 * This function never exits the process, and leaves no handler or timer behind.
 *
 * @example
 * ```ts
 * import { createService, runServices, ServiceManager } from "@belay/concurrent";
 * import { assertEquals } from "@std/assert";
 *
 * const job = createService({ name: "job", run: () => {} });
 * const result = await runServices(new ServiceManager([job]));
 * assertEquals(result, { exitCode: 0, reason: "finished" });
 * ```
 *
 * @param manager A manager whose services are all NEW.
 * @param options The limits, and what else stops it.
 * @returns The exit code to use, and why. It never rejects.
 * @throws {IllegalStateError} If a service is not NEW.
 */
export function runServices(
  manager: ServiceManager,
  options: RunServicesOptions = {},
): Promise<RunServicesResult> {
  checkManager(manager);
  const settings = toSettings(manager, options);
  const { signal, until, clock, startTimeout, drainDelay, stopTimeout } =
    settings;
  const log = settings.onEvent && createLog(settings.onEvent, clock);

  const result = newFuture<RunServicesResult>({
    describe: () => `${manager} to end`,
  });
  let reason: RunServicesResult["reason"] | undefined;
  let trouble: { cause: unknown } | undefined;
  let stopping = false;
  /** Set once an OS signal has arrived. */
  let echo: Echo | undefined;
  let hasJobStarted = false;
  /** The signal or the abort that began the shutdown, for messages. */
  let request: string | undefined;
  /** What asked `until` to stop, unless it finished all the same. */
  let jobStopper: string | undefined;
  // One phase follows another, so one timer serves them all.
  let timer: Timer | undefined;

  function after(ms: number, action: () => void): void {
    timer?.cancel();
    timer = startTimer(clock, action, ms, result);
  }

  function servicesIn(...states: ServiceState[]): Service[] {
    const groups = manager.servicesByState();
    return states.flatMap((state) => [...groups.get(state)!]);
  }
  const unstopped = () => servicesIn("STOPPING", "STARTING", "RUNNING", "NEW");

  function checkStarted(): void {
    const late = servicesIn("STARTING", "NEW");
    if (late.length === 0) return;
    const [first] = pendingFailures(late);
    const subject = `${listLate(late)} to start${mention(first)}`;
    const options = first && { cause: first.cause };
    trouble = { cause: timeoutError(startTimeout, subject, options) };
    begin("timeout", listLate(late));
    stop();
  }

  /** Notes why the shutdown begins. Returns `false` if it had begun before. */
  function begin(why: RunServicesResult["reason"], culprit?: string): boolean {
    if (reason) return false;
    reason = why;
    manager[STATUS]().isDraining = true;
    log?.step(`Shutting down (${why})${culprit ? `: ${culprit}` : ""}`);
    return true;
  }

  function drain(): void {
    if (drainDelay === 0) return stop();
    log?.step(`Draining for ${drainDelay} ms`);
    if (!stopping) after(drainDelay, stop);
  }

  function stop(): void {
    if (stopping) return;
    stopping = true;
    log?.step("Stopping the services");
    after(
      stopTimeout,
      () =>
        giveUp((subject, options) =>
          timeoutError(stopTimeout, subject, options)
        ),
    );
    manager.stopAsync();
  }

  /** Ends the run, although some services have not stopped. */
  function giveUp(
    toError: (subject: string, options?: ErrorOptions) => Error,
  ): void {
    const late = unstopped();
    const failures = pendingFailures(late);
    const [first] = failures;
    const error = toError(
      `${listLate(late)} to stop${mention(first)}`,
      trouble ?? (first && { cause: first.cause }),
    );
    // These services may never end, and their errors would then be lost.
    for (const { service, cause } of failures) {
      if (!isCausedBy(error, cause)) reportFailure(service, cause);
    }
    manager[STATUS]().isGivenUp = true;
    for (const service of servicesIn("STOPPING")) statusOf(service).giveUp();
    end({ cause: error });
  }

  function onSignal(name: string): void {
    if (!echo) {
      echo = expectEcho(name, clock, result);
      request ??= name;
      if (begin("signal", name)) drain();
    } else if (!echo.absorbs(name) && unstopped().length > 0) {
      giveUp((subject, options) =>
        new IllegalStateError(
          `Cannot wait for ${subject}: got a second signal, ${name}`,
          options,
        )
      );
      manager.stopAsync();
    }
  }

  function beginByAbort(): boolean {
    request ??= `the signal option (${show(abortReason(signal!))})`;
    return begin("abort");
  }

  function onFailure(service: Service): void {
    const cause = service.failureCause();
    if (trouble) reportFailure(service, cause);
    trouble ??= { cause };
    begin("failure", service.name);
    stop();
  }

  // This is the manager's witness. An ordinary listener would hear of a
  // transition only after the manager had acted on it.
  function onTransition(service: Service, state: ServiceState): void {
    const failure = state === "FAILED"
      ? { cause: service.failureCause() }
      : undefined;
    log?.transition(service, state, failure);
    if (service === until) onJobTransition(service, state);
  }

  function onJobTransition(job: Service, state: ServiceState): void {
    const neverStarted = state === "TERMINATED" && !hasJobStarted;
    hasJobStarted ||= state === "STARTING";
    if (state === "STOPPING" || neverStarted) {
      jobStopper = stopping && request ||
        `a call of stop or stopAsync${
          neverStarted ? ", or by the end of a dependency" : ""
        }`;
    }
    if (state !== "TERMINATED") return;
    const hasFinished = statusOf(job).hasFinished;
    if (hasFinished) jobStopper = undefined;
    if (hasFinished === false) jobStopper ??= "a call of stop or stopAsync";
    if (begin("finished", job.name)) stop();
  }

  function onStopped(): void {
    timer?.cancel();
    if (until && jobStopper) {
      const message =
        `Service "${until.name}" did not finish: it was stopped by ${jobStopper}`;
      trouble ??= { cause: new IllegalStateError(message) };
    }
    if (echo) whenDone(echo.past, () => end(trouble));
    else end(trouble);
  }

  function end(failure: typeof trouble): void {
    if (isDone(result)) return;
    reason ??= "finished";
    log?.step(`Ended with exit code ${failure ? 1 : 0}`, failure);
    succeed(
      result,
      failure
        ? { exitCode: 1, reason, error: failure.cause }
        : { exitCode: 0, reason },
    );
  }

  const undo = (action: () => void) => whenDone(result, action);
  undo(() => timer?.cancel());
  undo(onOsSignals(settings.signals, onSignal));
  undo(manager.addListener({
    healthy() {
      if (!reason) timer?.cancel();
    },
    failure: onFailure,
  }));
  manager[STATUS]().witness = onTransition;
  undo(() => manager[STATUS]().witness = undefined);
  try {
    if (signal?.aborted) {
      beginByAbort();
      stop();
    } else {
      if (signal) undo(onAbort(signal, () => beginByAbort() && drain()));
      after(startTimeout, checkStarted);
      manager.startAsync();
    }
  } catch (error) {
    result.cancel();
    throw error;
  }
  const stopped = manager.awaitStopped();
  undo(stopped.addListener(onStopped));
  undo(() => stopped.cancel());
  return result.then();
}

function toSettings(manager: ServiceManager, options: RunServicesOptions) {
  checkObject("options", options);
  noteMisplaced("runServices", options);
  const { signal, signals = ["SIGINT", "SIGTERM"], until, onEvent } = options;
  const { startTimeout = Infinity, drainDelay = 0, stopTimeout = 25e3 } =
    options;
  const { scheduler = SYSTEM } = options;
  checkSignal(signal);
  checkScheduler(scheduler);
  checkOptional("onEvent", onEvent, "function");
  if (typeof signals === "string" && signals !== "") {
    refuse("signals", signals, "a list");
  }
  const names = toArray("signals", signals);
  names.forEach((name, index) => {
    if (typeof name !== "string" || !name.startsWith("SIG")) {
      refuse(`signals[${index}]`, name, `a signal's name, such as "SIGTERM"`);
    }
  });
  const groups = [...manager.servicesByState().values()];
  if (until !== undefined && !groups.some((group) => group.has(until))) {
    refuse("until", until?.name ?? until, "a service of the manager");
  }
  return {
    signal,
    signals: names,
    until,
    onEvent,
    clock: clockOf(scheduler),
    startTimeout: toMillis("startTimeout", startTimeout),
    drainDelay: toMillis("drainDelay", drainDelay),
    stopTimeout: toMillis("stopTimeout", stopTimeout),
  };
}
