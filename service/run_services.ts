import {
  checkObject,
  checkScheduler,
  checkSignal,
  refuse,
  toArray,
} from "../core/_check.ts";
import { timeoutError } from "../core/_make_error.ts";
import { onAbort } from "../core/_on_abort.ts";
import { startTimer, type Timer } from "../core/_timer.ts";
import { type Duration, toMillis } from "../core/duration.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { IllegalStateError } from "../core/illegal_state_error.ts";
import { SYSTEM } from "../core/system_scheduler.ts";
import { whenDone } from "../future/_listen.ts";
import { resolve } from "../future/_settle.ts";
import { Wait } from "../future/abstract_future.ts";
import { checkManager, draining } from "./_draining.ts";
import { reportFailure } from "./_failure.ts";
import { listLate } from "./_list.ts";
import { onOsSignals } from "./_os_signals.ts";
import type { ServiceState } from "./service.ts";
import type { ServiceManager } from "./service_manager.ts";

/** Options for {@linkcode runServices}. */
export interface RunServicesOptions {
  /** How long the services may take to start. Default: no limit. */
  startTimeout?: Duration | undefined;
  /** How long to keep serving, while not ready, after a signal. Default: 0. */
  drainDelay?: Duration | undefined;
  /** How long they may take to stop, after the drain. Default: 25 s. */
  stopTimeout?: Duration | undefined;
  /** Shuts down, as an OS signal does, when it aborts. */
  signal?: AbortSignal | undefined;
  /** The OS signals to handle. Default: SIGINT and SIGTERM. */
  signals?: Iterable<string> | undefined;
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
   * With exit code 1, the first failure or the start's `TimeoutError`. If the
   * wait was cut short, an error that names what had not stopped, with any
   * such failure as its `cause`.
   */
  error?: unknown;
}

/**
 * Starts a manager, waits for a reason to stop, and stops it: the body of a
 * `main`.
 *
 * On a signal, readiness turns off at once and the services keep running for
 * `drainDelay`. A second OS signal, or `stopTimeout`, ends the wait at once. It
 * never exits the process, and leaves no handler or timer behind.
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
  const settings = toSettings(options);
  const { signal, scheduler, startTimeout, drainDelay, stopTimeout } = settings;

  const result = new Wait<RunServicesResult>(() => `${manager} to end`);
  let reason: RunServicesResult["reason"] | undefined;
  let trouble: { cause: unknown } | undefined;
  let stopping = false;
  let signalled = false;
  // One phase follows another, so one timer serves them all.
  let timer: Timer | undefined;

  function after(ms: number, action: () => void): void {
    timer?.cancel();
    timer = startTimer(scheduler, action, ms, result);
  }

  function named(...states: ServiceState[]): string {
    const groups = manager.servicesByState();
    return listLate(states.flatMap((state) => [...groups.get(state)!]));
  }
  const unstopped = () => named("STOPPING", "STARTING", "RUNNING", "NEW");

  function checkStarted(): void {
    const late = named("STARTING", "NEW");
    if (!late) return;
    trouble = { cause: timeoutError(startTimeout, `${late} to start`) };
    stop("timeout");
  }

  function drain(why: "signal" | "abort"): void {
    if (reason) return;
    if (drainDelay === 0) return stop(why);
    reason = why;
    draining.add(manager);
    after(drainDelay, () => stop(why));
  }

  function stop(why: RunServicesResult["reason"]): void {
    if (stopping) return;
    stopping = true;
    reason ??= why;
    draining.add(manager);
    after(
      stopTimeout,
      () =>
        end({
          cause: timeoutError(stopTimeout, `${unstopped()} to stop`, trouble),
        }),
    );
    manager.stopAsync();
  }

  function onSignal(): void {
    if (!signalled) {
      signalled = true;
      return drain("signal");
    }
    const message =
      `Cannot wait for ${unstopped()} to stop: got a second signal`;
    end({ cause: new IllegalStateError(message, trouble) });
    manager.stopAsync();
  }

  function end(failure: typeof trouble): void {
    reason ??= "finished";
    const outcome: RunServicesResult = failure
      ? { exitCode: 1, reason, error: failure.cause }
      : { exitCode: 0, reason };
    resolve(result, outcome);
  }

  whenDone(result, () => timer?.cancel());
  whenDone(result, onOsSignals(settings.signals, onSignal));
  whenDone(
    result,
    manager.addListener({
      healthy: () => reason || timer?.cancel(),
      failure(service) {
        const cause = service.failureCause();
        if (trouble) reportFailure(service, cause);
        trouble ??= { cause };
        stop("failure");
      },
    }),
  );
  try {
    if (signal?.aborted) stop("abort");
    else {
      if (signal) whenDone(result, onAbort(signal, () => drain("abort")));
      after(startTimeout, checkStarted);
      manager.startAsync();
    }
  } catch (error) {
    result.cancel();
    throw error;
  }
  const stopped = manager.awaitStopped();
  whenDone(result, stopped.addListener(() => end(trouble)));
  whenDone(result, () => stopped.cancel());
  return result.then();
}

function toSettings(options: RunServicesOptions) {
  checkObject("options", options);
  const { signal, signals = ["SIGINT", "SIGTERM"], scheduler = SYSTEM } =
    options;
  const { startTimeout = Infinity, drainDelay = 0, stopTimeout = 25e3 } =
    options;
  checkSignal(signal);
  checkScheduler(scheduler);
  const names = toArray("signals", signals);
  for (const name of names) {
    if (!/^SIG/.test(name)) {
      refuse("signals", signals, "a list of signal names");
    }
  }
  return {
    signal,
    signals: names,
    scheduler,
    startTimeout: toMillis("startTimeout", startTimeout),
    drainDelay: toMillis("drainDelay", drainDelay),
    stopTimeout: toMillis("stopTimeout", stopTimeout),
  };
}
