import {
  type AsyncContext,
  captureContext,
  runInContext,
} from "../core/_async_context.ts";
import { checkObject, checkOptional } from "../core/_check.ts";
import { ASYNC_DISPOSE } from "../core/_host.ts";
import { show } from "../core/_show.ts";
import { IllegalStateError } from "../core/errors.ts";
import type { Executor } from "../core/executor.ts";
import type { WaitOptions } from "../core/task.ts";
import { fail, raise, succeed } from "../future/engine/mod.ts";
import type { ListenableFuture } from "../future/future.ts";
import { reportFor, reportUnlessHandled } from "./_failure.ts";
import { checkListener, IN_PLACE, Listeners } from "./_listeners.ts";
import { PLAIN_STATUS, type ServiceStatus, STATUS } from "./_status.ts";
import { type Subject, waitFor } from "./_wait_for.ts";
import type {
  Service,
  ServiceListener,
  ServiceOptions,
  ServiceState,
} from "./service.ts";

const EVENTS = [
  "starting",
  "running",
  "stopping",
  "terminated",
  "failed",
] as const;

/**
 * The state machine of a service, for work that reports its own progress
 * through callbacks. For `async` functions, use {@linkcode createService}.
 *
 * @example
 * ```ts
 * import { AbstractService } from "@belay/concurrent/service";
 * import { assertEquals } from "@std/assert";
 *
 * class Pump extends AbstractService {
 *   protected doStart() {
 *     setTimeout(() => this.notifyStarted());
 *   }
 *   protected doStop() {
 *     this.notifyStopped();
 *   }
 * }
 *
 * const pump = new Pump();
 * assertEquals(await pump.start(), "RUNNING");
 * assertEquals(await pump.stop(), "TERMINATED");
 * ```
 */
export abstract class AbstractService implements Service {
  /** Names the service in errors and reports. */
  readonly name: string;
  #state: ServiceState = "NEW";
  /** It was asked to stop while STARTING, and has not finished starting. */
  #stopDeferred = false;
  #cause: unknown;
  /** Whether a listener or a wait has received the failure, which is then not reported. */
  #isFailureHandled = false;
  #isGivenUp = false;
  /** Its hooks run in the context of the call that started it. */
  #context: AsyncContext;
  readonly #listeners = new Listeners<ServiceListener>();

  /** Makes a NEW service. */
  constructor(options: ServiceOptions = {}) {
    checkObject("options", options);
    checkOptional("name", options.name, "string");
    this.name = options.name ?? (new.target.name || "Service");
  }

  /**
   * Begins to start. Call `notifyStarted` when done. If this method throws, the
   * service fails.
   */
  protected abstract doStart(): void;

  /**
   * Begins to stop. Call `notifyStopped` when done. If this method throws, the
   * service fails.
   */
  protected abstract doStop(): void;

  /**
   * Called instead of `doStop` when the service is asked to stop while
   * STARTING. Either give up the start and call `notifyStopped`, or finish the
   * start and call `notifyStarted`. In the second case, `doStop` is called
   * next.
   */
  protected doCancelStart(): void {}

  /** Its state now. */
  state(): ServiceState {
    return this.#state;
  }

  /** Whether it is RUNNING. */
  isRunning(): boolean {
    return this.#state === "RUNNING";
  }

  /** Why the service failed. Throws `IllegalStateError` unless it is FAILED. */
  failureCause(): unknown {
    if (this.#state === "FAILED") return this.#cause;
    throw this.#illegal("get the failure of", this.#state, "FAILED");
  }

  /**
   * Starts the service without waiting. Throws `IllegalStateError` unless the
   * service is NEW.
   */
  startAsync(): this {
    if (this.#state !== "NEW") throw this.#illegal("start", this.#state, "NEW");
    this.#context = captureContext();
    this.#listeners.batch(() => {
      this.#enter("STARTING", (listener) => listener.starting?.());
      this.#callHook(this.doStart);
    });
    return this;
  }

  /**
   * Asks the service to stop, without waiting. You may call this in any state,
   * and more than once.
   */
  stopAsync(): this {
    const from = this.#state;
    if (from === "NEW") this.#terminate();
    if (from !== "STARTING" && from !== "RUNNING") return this;
    this.#listeners.batch(() => {
      this.#stopDeferred = from === "STARTING";
      this.#enter("STOPPING", (listener) => listener.stopping?.(from));
      this.#callHook(this.#stopDeferred ? this.doCancelStart : this.doStop);
    });
    return this;
  }

  /** Waits until it is RUNNING. See {@linkcode Service.awaitRunning}. */
  awaitRunning(options?: WaitOptions): ListenableFuture<void> {
    return this.#awaitState("awaitRunning", "RUNNING", options);
  }

  /** Waits until it is TERMINATED. See {@linkcode Service.awaitTerminated}. */
  awaitTerminated(options?: WaitOptions): ListenableFuture<void> {
    return this.#awaitState("awaitTerminated", "TERMINATED", options);
  }

  /** Starts it if it is NEW, and waits. See {@linkcode Service.start}. */
  start(): ListenableFuture<ServiceState> {
    const outcome = this.#outcome("start", "RUNNING");
    if (this.#state === "NEW") this.startAsync();
    return outcome;
  }

  /** Stops it, and waits. See {@linkcode Service.stop}. */
  stop(): ListenableFuture<ServiceState> {
    const outcome = this.#outcome("stop", "TERMINATED");
    this.stopAsync();
    return outcome;
  }

  /** Like `start`, with a failure wrapped in `ExecutionError`. */
  startAndWait(): Promise<ServiceState> {
    return this.start().get();
  }

  /** Like `stop`, with a failure wrapped in `ExecutionError`. */
  stopAndWait(): Promise<ServiceState> {
    return this.stop().get();
  }

  /**
   * Stops it and waits, unless `runServices` has given up on its stop. A failure
   * from before this call is not thrown again.
   */
  async [ASYNC_DISPOSE](): Promise<void> {
    if (this.#state === "FAILED" || this.#isGivenUp) return;
    await this.stop();
  }

  /** Adds a listener. See {@linkcode Service.addListener}. */
  addListener(listener: ServiceListener, executor?: Executor): () => void {
    checkListener(listener, EVENTS, executor);
    return this.#listeners.add(listener, executor);
  }

  /** Its name and state, as in `db [RUNNING]`. */
  toString(): string {
    return `${this.name} [${this.#state}]`;
  }

  /** @ignore @internal */
  [STATUS](): ServiceStatus {
    return { ...PLAIN_STATUS, giveUp: () => this.#isGivenUp = true };
  }

  /**
   * Reports that it has started.
   *
   * @throws {IllegalStateError} If the service was not starting. A service that
   * is RUNNING or STOPPING then also fails.
   */
  protected notifyStarted(): void {
    this.#listeners.batch(() => {
      const state = this.#state;
      if (this.#stopDeferred) {
        this.#stopDeferred = false;
        this.#callHook(this.doStop);
      } else if (state === "STARTING") {
        this.#enter("RUNNING", (listener) => listener.running?.());
      } else {
        const error = this.#illegal("notifyStarted on", state, "STARTING");
        if (this.#isActive()) this.#fail(error, true);
        throw error;
      }
    });
  }

  /**
   * Reports that it has stopped, whether or not it was asked to.
   *
   * @throws {IllegalStateError} If it is NEW or has ended.
   */
  protected notifyStopped(): void {
    if (!this.#isActive()) {
      throw this.#illegal("notifyStopped on", this.#state, "active");
    }
    this.#terminate();
  }

  /**
   * Reports that it has failed. If it has failed before, `cause` goes to the
   * error handler.
   *
   * @throws {IllegalStateError} If it is NEW or TERMINATED.
   */
  protected notifyFailed(cause: unknown): void {
    if (!this.#isActive() && this.#state !== "FAILED") {
      throw this.#illegal("notifyFailed on", this.#state, "active", { cause });
    }
    this.#fail(cause, this.#listeners.isBatching());
  }

  #isActive(): boolean {
    const state = this.#state;
    return state === "STARTING" || state === "RUNNING" || state === "STOPPING";
  }

  #enter(
    state: ServiceState,
    event: (listener: ServiceListener) => unknown,
  ): void {
    this.#state = state;
    if (!this.#isActive()) this.#context = undefined;
    this.#listeners.emit(event);
  }

  #terminate(): void {
    const from = this.#state;
    this.#stopDeferred = false;
    this.#enter("TERMINATED", (listener) => listener.terminated?.(from));
    this.#listeners.flush();
  }

  /** @param midCall Whether it failed inside a call such as `startAsync`, whose caller has yet to wait. */
  #fail(cause: unknown, midCall: boolean): void {
    const from = this.#state;
    if (!this.#isActive()) {
      if (from !== "FAILED" || cause !== this.#cause) reportFor(this, cause);
      return;
    }
    this.#stopDeferred = false;
    this.#cause = cause;
    this.#enter("FAILED", (listener) => {
      if (listener.failed) this.#isFailureHandled = true;
      return listener.failed?.(from, cause);
    });
    this.#listeners.flush();
    // A wait that has not heard of the failure yet may end on an earlier event, and so never
    // receive it. So the check is put off by a microtask. A listener that is still behind by
    // then is on a slow executor, and is trusted to receive the failure.
    const isUndelivered = () => this.#listeners.hasUndelivered("failed");
    const isHandled = () => this.#isFailureHandled || isUndelivered();
    reportUnlessHandled(this, cause, midCall || isUndelivered(), isHandled);
  }

  #callHook(hook: () => unknown): void {
    try {
      const result = runInContext(this.#context, () => hook.call(this)) as
        | PromiseLike<unknown>
        | undefined;
      result?.then?.(undefined, (error) => this.#fail(error, false));
    } catch (error) {
      this.#fail(error, true);
    }
  }

  #awaitState(
    caller: string,
    goal: Goal,
    options?: WaitOptions,
  ): ListenableFuture<void> {
    return waitFor(
      caller,
      this.#subject(goal),
      options,
      (wait) =>
        this.#watch(goal, (state) => {
          if (state === goal) return void succeed(wait);
          const failure = state === "FAILED"
            ? { cause: this.#cause }
            : undefined;
          raise(wait, this.#illegal("wait for", state, goal, failure));
        }),
    );
  }

  #outcome(caller: string, goal: Goal): ListenableFuture<ServiceState> {
    return waitFor(
      caller,
      this.#subject(goal),
      undefined,
      (wait) =>
        this.#watch(
          goal,
          (state) => {
            if (state === "FAILED") fail(wait, this.#cause);
            else succeed(wait, state);
          },
        ),
    );
  }

  #subject(goal: Goal): Subject {
    return { describe: () => `${this} to be ${goal}`, late: () => [this] };
  }

  // Calls `decide` with the first state that is `goal` or rules it out. This
  // listens to events, so it also sees a state that lasts only for an instant.
  #watch(
    goal: Goal,
    decide: (state: ServiceState) => void,
  ): (() => void) | void {
    const state = this.#state;
    const awaitsStart = goal === "RUNNING";
    if (state === "FAILED") this.#isFailureHandled = true;
    if (state === "FAILED" || state === "TERMINATED") return decide(state);
    if (awaitsStart && state !== "NEW" && state !== "STARTING") {
      return decide(state);
    }
    return this.#listeners.add({
      running: () => awaitsStart && decide("RUNNING"),
      stopping: () => awaitsStart && decide("STOPPING"),
      terminated: () => decide("TERMINATED"),
      failed: () => decide("FAILED"),
    }, IN_PLACE);
  }

  #illegal(
    action: string,
    found: ServiceState,
    expected: string,
    options?: ErrorOptions,
  ): IllegalStateError {
    const detail = options ? ` (${show(options.cause)})` : "";
    return new IllegalStateError(
      `Cannot ${action} service "${this.name}": state is ${found}, not ${expected}${detail}`,
      options,
    );
  }
}

type Goal = "RUNNING" | "TERMINATED";
