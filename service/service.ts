import type { Duration } from "../core/duration.ts";
import type { Executor, ScheduledExecutor } from "../core/executor.ts";
import type { TaskContext, WaitOptions } from "../core/task.ts";
import type { ListenableFuture } from "../future/future.ts";

/** Where a service is in its life. TERMINATED and FAILED are final. */
export type ServiceState =
  | "NEW"
  | "STARTING"
  | "RUNNING"
  | "STOPPING"
  | "TERMINATED"
  | "FAILED";

/** Gets a service's transitions, in order and one at a time. */
export interface ServiceListener {
  /** It went from NEW to STARTING. */
  starting?(): void;
  /** It went from STARTING to RUNNING. */
  running?(): void;
  /** It was asked to stop. */
  stopping?(from: ServiceState): void;
  /** It ended cleanly. */
  terminated?(from: ServiceState): void;
  /**
   * The service failed. If a listener has this method, the failure does not go
   * to the error handler, except that of a supervisor, which reports every failure.
   */
  failed?(from: ServiceState, cause: unknown): void;
}

/** Options that every service takes. */
export interface ServiceOptions {
  /** Names the service in errors and reports. Default: the class's name. */
  name?: string | undefined;
}

/** Options of a service that is made of hooks. */
export interface HookedServiceOptions extends ServiceOptions {
  /**
   * How long the service may take to stop. After that it is FAILED, with a
   * `TimeoutError` that names the late step. If the late step ever ends, the
   * remaining steps still run. Default: no limit, or 25 s once a hook has thrown.
   */
  stopTimeout?: Duration | undefined;
  /**
   * Measures the service's timeouts and delays. Default: the system scheduler.
   */
  scheduler?: ScheduledExecutor | undefined;
}

/**
 * What a service's hooks are given. The signal aborts when the service should
 * stop. The service owns each call that is given that signal, and waits for the
 * call before it cleans up.
 */
export interface ServiceContext extends TaskContext {
  /**
   * Adds a clean-up. Clean-ups are awaited last in, first out, however the
   * service ends. A clean-up that is added after the service has ended runs at
   * once.
   */
  defer(cleanup: () => unknown): void;
}

/**
 * Something that starts, runs and stops, once.
 *
 * Cancelling or abandoning a wait has no effect on the service. Disposing of a
 * service stops it and waits. The disposal rejects if that stop fails.
 */
export interface Service extends AsyncDisposable {
  /** Names the service in errors and reports. */
  readonly name: string;
  /** Its state now. */
  state(): ServiceState;
  /** Whether it is RUNNING. */
  isRunning(): boolean;
  /** Why the service failed. Throws `IllegalStateError` unless it is FAILED. */
  failureCause(): unknown;
  /**
   * Starts the service without waiting. Throws `IllegalStateError` unless the
   * service is NEW.
   */
  startAsync(): this;
  /**
   * Asks the service to stop, without waiting. You may call this in any state,
   * and more than once.
   */
  stopAsync(): this;
  /**
   * Waits until the service is RUNNING. If the service stops or fails first,
   * the wait fails with `IllegalStateError`. The service's failure, if any, is
   * the `cause`.
   */
  awaitRunning(options?: WaitOptions): ListenableFuture<void>;
  /**
   * Waits until the service is TERMINATED. If the service fails instead, the
   * wait fails with `IllegalStateError`, and the service's failure is the
   * `cause`.
   */
  awaitTerminated(options?: WaitOptions): ListenableFuture<void>;
  /**
   * Starts the service if it is NEW, and waits. The result is RUNNING, or else
   * STOPPING or TERMINATED if the service was stopped first. If the service
   * fails, the result fails with the same error.
   */
  start(): ListenableFuture<ServiceState>;
  /**
   * Stops the service, and waits. The result is TERMINATED. If the service
   * fails, the result fails with the same error.
   */
  stop(): ListenableFuture<ServiceState>;
  /** Like `start`, with a failure wrapped in `ExecutionError`. */
  startAndWait(): Promise<ServiceState>;
  /** Like `stop`, with a failure wrapped in `ExecutionError`. */
  stopAndWait(): Promise<ServiceState>;
  /**
   * Adds a listener for later transitions.
   *
   * @param listener If it throws or rejects, its error goes to the error
   * handler. Nothing waits for a promise that it returns.
   * @param executor Calls the listener. Default: the direct executor.
   * @returns A function that removes the listener.
   */
  addListener(listener: ServiceListener, executor?: Executor): () => void;
}
