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
  /** It failed. With this method, the listener takes charge of the failure. */
  failed?(from: ServiceState, cause: unknown): void;
}

/** Options that every service takes. */
export interface ServiceOptions {
  /** Names it in errors and reports. Default: the class's name. */
  name?: string | undefined;
}

/** Options of a service that is made of hooks. */
export interface HookedServiceOptions extends ServiceOptions {
  /**
   * How long it may take to stop. After that it is FAILED, with a `TimeoutError`
   * that names the late step, and its remaining steps run if that one ever ends.
   * Default: no limit.
   */
  stopTimeout?: Duration | undefined;
  /** Measures its times. Default: the system scheduler. */
  scheduler?: ScheduledExecutor | undefined;
}

/** What a service's hooks are given. The signal aborts when it should stop. */
export interface ServiceContext extends TaskContext {
  /**
   * Adds a clean-up. Clean-ups are awaited last in, first out, however the
   * service ends. One that is added after the end runs at once.
   */
  defer(cleanup: () => unknown): void;
}

/**
 * Something that starts, runs and stops, once.
 *
 * Cancelling or abandoning a wait has no effect on the service. Disposing of
 * it stops it and waits, and rejects if that stop fails.
 */
export interface Service extends AsyncDisposable {
  /** Names it in errors and reports. */
  readonly name: string;
  /** Its state now. */
  state(): ServiceState;
  /** Whether it is RUNNING. */
  isRunning(): boolean;
  /** Why it failed. Throws `IllegalStateError` unless it is FAILED. */
  failureCause(): unknown;
  /** Begins to start it. Throws `IllegalStateError` unless it is NEW. */
  startAsync(): this;
  /** Begins to stop it, in any state and any number of times. */
  stopAsync(): this;
  /**
   * Waits until it is RUNNING. Fails with `IllegalStateError`, with any failure
   * as its `cause`, once it cannot get there.
   */
  awaitRunning(options?: WaitOptions): ListenableFuture<void>;
  /**
   * Waits until it is TERMINATED. Fails with `IllegalStateError`, with the
   * failure as its `cause`, if it fails instead.
   */
  awaitTerminated(options?: WaitOptions): ListenableFuture<void>;
  /**
   * Starts it if it is NEW. Gives RUNNING, or STOPPING or TERMINATED if it was
   * stopped first, or fails with its failure.
   */
  start(): ListenableFuture<ServiceState>;
  /** Stops it. Gives TERMINATED, or fails with its failure. */
  stop(): ListenableFuture<ServiceState>;
  /** Like `start`, with a failure wrapped in `ExecutionError`. */
  startAndWait(): Promise<ServiceState>;
  /** Like `stop`, with a failure wrapped in `ExecutionError`. */
  stopAndWait(): Promise<ServiceState>;
  /**
   * Adds a listener for later transitions.
   *
   * @param listener Its errors go to the error handler.
   * @param executor Calls the listener. Default: the direct executor.
   * @returns A function that removes the listener.
   */
  addListener(listener: ServiceListener, executor?: Executor): () => void;
}
