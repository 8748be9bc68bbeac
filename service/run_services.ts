import {
  checkObject,
  checkOptional,
  checkScheduler,
  checkSignal,
  refuse,
  toArray,
} from "../core/_check.ts";
import { refuseMisplaced } from "../core/_misplaced.ts";
import { type Duration, toMillis } from "../core/duration.ts";
import { report } from "../core/error_handler.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { clockOf, SYSTEM } from "../core/system_scheduler.ts";
import { checkManager } from "./_check_service.ts";
import { createLog, type RunServicesEvent } from "./_event_log.ts";
import { reportFailure } from "./_failure.ts";
import { DEFAULT_STOP_TIMEOUT } from "./_hooked_service.ts";
import type { Exit } from "./_process.ts";
import { type Outcome, Run, type RunSettings } from "./_run.ts";
import type { Service } from "./service.ts";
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
  /**
   * The OS signals to handle. Default: SIGINT and SIGTERM. With none, the call
   * leaves the process alone, as a test needs.
   */
  signals?: Iterable<string> | undefined;
  /**
   * Whether an uncaught exception or an unhandled rejection begins a shutdown.
   * Pass `false` if your own handler lets the process go on. Default: `true`.
   */
  stopOnUncaught?: boolean | undefined;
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
   * Why the exit code is 1. This is the first failure of a service or uncaught
   * error, the `TimeoutError` of `startTimeout`, or an error that says what
   * stopped `until` before it had finished.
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
 * While it listens for OS signals on the real clock, it is in charge of the process:
 *
 * - An uncaught error begins a shutdown, and a closed stdout or stderr cannot
 *   interrupt one.
 * - If it fails, it sets the exit code to 1. Its `error` goes to `onEvent`, or
 *   else to the error handler.
 * - If it or a service gave up on a stop, or an error was uncaught, it ends a
 *   process that is still alive a second after it returned. If another run is in
 *   progress by then, the second counts from that run's end.
 *
 * It leaves no handler behind.
 *
 * It keeps the process alive while it listens. A very quick shutdown waits up
 * to 100 ms for a duplicate signal, which would otherwise kill the process. On
 * Deno 2.2, a wrapper of `setTimeout` that returns the timer's numeric id
 * counts as fake timers, under which the process is left alone.
 *
 * If `signals` names a signal that does not exist, the error handler gets a
 * `TypeError`. A signal that exists only on other platforms is skipped.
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
 * @returns The exit code, and why. It never rejects.
 * @throws {IllegalStateError} If a service is not NEW, unless `signal` has aborted already.
 */
export function runServices(
  manager: ServiceManager,
  options: RunServicesOptions = {},
): Promise<RunServicesResult> {
  checkManager(manager);
  const settings = toSettings(manager, options);
  return new Run(manager, settings).start((outcome, isInCharge) => {
    if (isInCharge && !settings.log) reportError(outcome);
    return toExit(outcome);
  }).then(toResult);
}

function reportError({ failure }: Outcome): void {
  if (failure?.service) reportFailure(failure.service, failure.cause);
  else if (failure) report(failure.cause);
}

function toExit({ failure, mayLinger }: Outcome): Exit | undefined {
  return failure && { code: 1, force: mayLinger ? "soon" : "never" };
}

function toResult({ reason, failure }: Outcome): RunServicesResult {
  return failure
    ? { exitCode: 1, reason, error: failure.cause }
    : { exitCode: 0, reason };
}

function toSettings(
  manager: ServiceManager,
  options: RunServicesOptions,
): RunSettings {
  checkObject("options", options);
  refuseMisplaced("runServices", options);
  const { signal, signals = ["SIGINT", "SIGTERM"], until, onEvent } = options;
  const { startTimeout = Infinity, drainDelay = 0 } = options;
  const { stopTimeout = DEFAULT_STOP_TIMEOUT, stopOnUncaught = true } = options;
  const { scheduler = SYSTEM } = options;
  checkSignal(signal);
  checkScheduler(scheduler);
  checkOptional("onEvent", onEvent, "function");
  checkOptional("stopOnUncaught", stopOnUncaught, "boolean");
  if (typeof signals === "string") refuse("signals", signals, "a list");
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
  const clock = clockOf(scheduler);
  return {
    signal,
    signals: names,
    stopOnUncaught,
    until,
    log: onEvent && createLog(onEvent, clock),
    clock,
    startTimeout: toMillis("startTimeout", startTimeout),
    drainDelay: toMillis("drainDelay", drainDelay),
    stopTimeout: toMillis("stopTimeout", stopTimeout),
  };
}
