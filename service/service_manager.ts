import {
  type AsyncContext,
  captureContext,
  runInContext,
} from "../core/_async_context.ts";
import { checkObject, checkScheduler, toArray } from "../core/_check.ts";
import { ASYNC_DISPOSE } from "../core/_host.ts";
import { refuseMisplaced } from "../core/_misplaced.ts";
import { show } from "../core/_show.ts";
import { guard } from "../core/error_handler.ts";
import { IllegalStateError } from "../core/errors.ts";
import type { Executor, ScheduledExecutor } from "../core/executor.ts";
import { SYSTEM } from "../core/system_scheduler.ts";
import type { WaitOptions } from "../core/task.ts";
import { type OwnFuture, raise, succeed } from "../future/engine/mod.ts";
import type { ListenableFuture } from "../future/future.ts";
import { checkNewService, checkService } from "./_check_service.ts";
import { DependencyOrder } from "./_dependencies.ts";
import { reportUnlessHandled } from "./_failure.ts";
import { hasEnded, list, listLate } from "./_list_services.ts";
import { checkListener, IN_PLACE, Listeners } from "./_listeners.ts";
import { type Member, Roster } from "./_roster.ts";
import { type ManagerStatus, STATUS } from "./_status.ts";
import { waitFor } from "./_wait_for.ts";
import { AbstractService } from "./abstract_service.ts";
import type { Service, ServiceState } from "./service.ts";

/** Gets a manager's events, in order and one at a time. */
export interface ServiceManagerListener {
  /** Every service is RUNNING. This happens at most once. */
  healthy?(): void;
  /** Every service has ended. */
  stopped?(): void;
  /**
   * A service failed. If a listener has this method, the failure does not go to
   * the error handler.
   */
  failure?(service: Service): void;
}

/** Options for {@linkcode ServiceManager}. */
export interface ServiceManagerOptions {
  /**
   * Pairs of a service and its dependencies, such as `[web, [db]]`. The service
   * starts once all of its dependencies are RUNNING. The dependencies are
   * stopped only after the service has ended. If a dependency ends before the
   * service has started, the service never starts.
   */
  dependencies?: Iterable<readonly [Service, Iterable<Service>]> | undefined;
  /** The clock of its timings and timeouts. Default: the system scheduler. */
  scheduler?: ScheduledExecutor | undefined;
}

/**
 * Key of an event that tells `awaitHealthy` that the manager cannot be healthy.
 */
const UNHEALTHY = Symbol("unhealthy");
type Listener = ServiceManagerListener & { [UNHEALTHY]?(): void };

/**
 * The only member of a manager with no services, so that it still has a state.
 */
class Placeholder extends AbstractService {
  protected doStart(): void {
    this.notifyStarted();
  }
  protected doStop(): void {
    this.notifyStopped();
  }
}

/**
 * Starts, watches and stops a set of services as one.
 *
 * The manager also tracks a service that you start or stop directly. When one
 * service fails, the manager does not stop the others. {@linkcode runServices}
 * does that.
 *
 * @example
 * ```ts
 * import { createService, ServiceManager } from "@belay/concurrent/service";
 * import { assertEquals } from "@std/assert";
 *
 * const log: string[] = [];
 * const db = createService({ name: "db", start: () => log.push("db") });
 * const web = createService({ name: "web", start: () => log.push("web") });
 *
 * await using manager = new ServiceManager([web, db], {
 *   dependencies: [[web, [db]]],
 * });
 * await manager.startAsync().awaitHealthy({ timeout: { seconds: 5 } });
 * assertEquals(log, ["db", "web"]);
 * ```
 */
export class ServiceManager implements AsyncDisposable {
  readonly #services: readonly Service[];
  readonly #scheduler: ScheduledExecutor;
  readonly #roster: Roster;
  readonly #order: DependencyOrder | undefined;
  readonly #listeners = new Listeners<Listener>();
  readonly #status: ManagerStatus = {
    isDraining: false,
    isGivenUp: false,
    onTransition: undefined,
  };
  #firstFailure: { cause: unknown; isHandled: boolean } | undefined;
  /** How many calls of `startAsync` and `stopAsync` are on the stack. */
  #commandDepth = 0;
  /** Its services start in the context of the call that started it. */
  #context: AsyncContext;

  /**
   * Takes charge of `services`, without starting them.
   *
   * @throws {TypeError} For a service that is not NEW or is given twice, and
   * for dependencies that form a cycle or name a service that is not in
   * `services`.
   */
  constructor(
    services: Iterable<Service>,
    options: ServiceManagerOptions = {},
  ) {
    const all = this.#services = toArray("services", services);
    all.forEach((service, i) => checkService(`services[${i}]`, service));
    checkObject("options", options);
    const { dependencies, scheduler = SYSTEM } = options;
    checkScheduler(scheduler);
    this.#scheduler = scheduler;

    const roster = this.#roster = new Roster(scheduler, (service, state) => {
      if (all.length > 0) this.#status.onTransition?.(service, state);
    });
    const members = all.length > 0 ? all : [new Placeholder()];
    for (const service of members) {
      checkNewService("services", service);
      if (roster.members.has(service)) {
        throw new TypeError(
          `Cannot accept services: "${service.name}" is given twice`,
        );
      }
      roster.add(service);
    }
    this.#order = dependencies === undefined
      ? undefined
      : new DependencyOrder(members, dependencies, {
        start: (service) =>
          runInContext(this.#context, () => roster.start(service)),
        stop: (service) => roster.stop(service),
      });
    for (const member of roster.members.values()) this.#watch(member);
  }

  /**
   * Starts the services without waiting. Throws `IllegalStateError` unless
   * every service is NEW.
   */
  startAsync(): this {
    const used = [...this.#roster.members.keys()]
      .filter((service) => service.state() !== "NEW");
    if (used.length > 0) {
      const why = this.#services.length > 0
        ? `not every service is NEW: ${list(used)}`
        : "it has been started or stopped before";
      throw new IllegalStateError(`Cannot start the manager: ${why}`);
    }
    this.#context = captureContext();
    this.#roster.pinClock();
    return this.#command("start");
  }

  /**
   * Asks the services to stop, without waiting. You may call this in any state,
   * and more than once.
   */
  stopAsync(): this {
    return this.#command("stop");
  }

  /** Whether every service is RUNNING. */
  isHealthy(): boolean {
    for (const service of this.#roster.members.keys()) {
      if (!service.isRunning()) return false;
    }
    return true;
  }

  /**
   * Waits until every service is RUNNING. Once that cannot happen, the wait
   * fails with an `IllegalStateError` that has the first failure as its
   * `cause`.
   */
  awaitHealthy(options?: WaitOptions): ListenableFuture<void> {
    const late = (service: Service) => !service.isRunning();
    return this.#wait("awaitHealthy", late, options, (wait) => {
      const healthy = () => void succeed(wait);
      const unhealthy = () => void raise(wait, this.#takeHealthError());
      if (this.#roster.allRunning()) return healthy();
      if (this.#roster.anyPastRunning()) return unhealthy();
      return this.#listeners.add(
        { healthy, [UNHEALTHY]: unhealthy },
        IN_PLACE,
      );
    });
  }

  /** Waits until every service is TERMINATED or FAILED. */
  awaitStopped(options?: WaitOptions): ListenableFuture<void> {
    const late = (service: Service) => !hasEnded(service);
    return this.#wait("awaitStopped", late, options, (wait) => {
      const stopped = () => void succeed(wait);
      if (this.#roster.allEnded()) return stopped();
      return this.#listeners.add({ stopped }, IN_PLACE);
    });
  }

  /** Stops the services, and waits unless `runServices` has given up on them. */
  async [ASYNC_DISPOSE](): Promise<void> {
    this.stopAsync();
    if (!this.#status.isGivenUp) await this.awaitStopped();
  }

  /** A snapshot of the services in each of the six states. */
  servicesByState(): ReadonlyMap<ServiceState, ReadonlySet<Service>> {
    const states = Object.keys(this.#roster.count) as ServiceState[];
    const groups = new Map(states.map((state) => [state, new Set<Service>()]));
    for (const service of this.#services) {
      groups.get(service.state())!.add(service);
    }
    return groups;
  }

  /** Milliseconds from STARTING to RUNNING, shortest first, where known. */
  startupTimes(): ReadonlyMap<Service, number> {
    return this.#roster.timesIn(
      this.#services,
      (at) => at.RUNNING! - at.STARTING!,
    );
  }

  /** Milliseconds from STOPPING to the end, shortest first, where known. */
  shutdownTimes(): ReadonlyMap<Service, number> {
    return this.#roster.timesIn(
      this.#services,
      (at) => (at.TERMINATED ?? at.FAILED!) - at.STOPPING!,
    );
  }

  /**
   * Adds a listener for later events.
   *
   * @param listener If it throws or rejects, its error goes to the error
   * handler. Nothing waits for a promise that it returns.
   * @param executor Calls the listener. Default: the direct executor.
   * @returns A function that removes the listener.
   */
  addListener(
    listener: ServiceManagerListener,
    executor?: Executor,
  ): () => void {
    checkListener(listener, ["healthy", "stopped", "failure"], executor);
    return this.#listeners.add(listener, executor);
  }

  /** Lists the services and their states. */
  toString(): string {
    return `ServiceManager(${list(this.#services, Infinity)})`;
  }

  /** @ignore @internal */
  [STATUS](): ManagerStatus {
    return this.#status;
  }

  #command(verb: "start" | "stop"): this {
    const controls = this.#order ?? this.#roster;
    this.#commandDepth++;
    for (const service of this.#roster.members.keys()) {
      guard(() => controls[verb](service));
    }
    this.#commandDepth--;
    return this;
  }

  #watch(member: Member): void {
    member.service.addListener({
      starting: () => this.#record(member, "STARTING"),
      running: () => this.#record(member, "RUNNING"),
      stopping: () => this.#record(member, "STOPPING"),
      terminated: () => this.#record(member, "TERMINATED"),
      failed: (_, cause) => this.#recordFailure(member, cause),
    }, IN_PLACE);
  }

  #record(member: Member, state: ServiceState, event?: Event): void {
    const roster = this.#roster;
    const listeners = this.#listeners;
    const from = member.state;
    roster.announce(member, state);
    const couldBeHealthy = !roster.anyPastRunning();
    roster.record(member, state);
    if (couldBeHealthy && roster.anyPastRunning()) {
      listeners.emit((listener) => listener[UNHEALTHY]?.());
    }
    if (event) listeners.emit(event);
    if (roster.allRunning()) listeners.emit((each) => each.healthy?.());
    if (roster.allEnded()) listeners.emit((each) => each.stopped?.());
    listeners.flush();
    this.#order?.observe(member.service, from, state);
  }

  #recordFailure(member: Member, cause: unknown): void {
    const { service } = member;
    const failure = { cause, isHandled: false };
    this.#firstFailure ??= failure;
    this.#record(member, "FAILED", (listener) => {
      if (listener.failure) failure.isHandled = true;
      return listener.failure?.(service);
    });
    // As in `AbstractService`, an event on its way puts off the check, and then counts as received.
    const isUndelivered = () => this.#listeners.hasUndelivered("failure");
    const checksLater = this.#commandDepth > 0 || isUndelivered();
    reportUnlessHandled(
      service,
      cause,
      checksLater,
      () => failure.isHandled || isUndelivered(),
    );
  }

  #takeHealthError(): IllegalStateError {
    const first = this.#firstFailure;
    if (first) first.isHandled = true;
    const culprits = this.#services.filter((service) =>
      first
        ? service.state() === "FAILED"
        : service.state() === "STOPPING" || hasEnded(service)
    );
    const detail = first ? ` (${show(first.cause)})` : "";
    return new IllegalStateError(
      `Cannot become healthy: ${list(culprits) || "it was stopped"}${detail}`,
      first && { cause: first.cause },
    );
  }

  #wait(
    caller: "awaitHealthy" | "awaitStopped",
    isLate: (service: Service) => boolean,
    options: WaitOptions = {},
    begin: (wait: OwnFuture) => (() => void) | void,
  ): ListenableFuture<void> {
    checkObject("options", options);
    refuseMisplaced(caller, options);
    const { timeout, signal, scheduler = this.#scheduler } = options;
    const goal = caller === "awaitHealthy" ? "to start" : "to stop";
    const late = () => this.#services.filter(isLate);
    const describe = () => `${listLate(late()) || "the manager"} ${goal}`;
    return waitFor(
      caller,
      { describe, late },
      { timeout, signal, scheduler },
      begin,
    );
  }
}

type Event = (listener: Listener) => unknown;
