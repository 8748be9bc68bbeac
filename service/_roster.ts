import type { ScheduledExecutor } from "../core/executor.ts";
import { clockOf } from "../core/system_scheduler.ts";
import type { Witness } from "./_marks.ts";
import type { Service, ServiceState } from "./service.ts";

/** What a manager knows of one service. */
export interface Member {
  readonly service: Service;
  /** The state that the manager has last been told of. */
  state: ServiceState;
  startedAt: number | undefined;
  stoppedAt: number | undefined;
  startupTime: number | undefined;
  shutdownTime: number | undefined;
}

/** A manager's books: each service's state and timings, and the totals. */
export class Roster {
  readonly members: Map<Service, Member> = new Map();
  /** How many services are in each state. */
  readonly count: Record<ServiceState, number> = {
    NEW: 0,
    STARTING: 0,
    RUNNING: 0,
    STOPPING: 0,
    TERMINATED: 0,
    FAILED: 0,
  };
  witness: Witness | undefined;
  #clock: ScheduledExecutor;

  constructor(clock: ScheduledExecutor) {
    this.#clock = clock;
  }

  /** Keeps to the clock that the current caller is on, whoever calls later. */
  pinClock(): void {
    this.#clock = clockOf(this.#clock);
  }

  /** Adds a NEW service. */
  add(service: Service): void {
    this.count.NEW++;
    this.members.set(service, {
      service,
      state: "NEW",
      startedAt: undefined,
      stoppedAt: undefined,
      startupTime: undefined,
      shutdownTime: undefined,
    });
  }

  // A service tells of STARTING or STOPPING only once its hook has returned, so
  // these two start the clock themselves, to count a hook's synchronous part.

  /** Starts `service` if it is NEW. */
  start(service: Service): void {
    if (service.state() !== "NEW") return;
    this.members.get(service)!.startedAt = this.#clock.now();
    this.witness?.(service, "STARTING");
    if (service.state() === "NEW") service.startAsync();
  }

  /** Stops `service`. */
  stop(service: Service): void {
    if (service.state() === "STARTING" || service.isRunning()) {
      this.members.get(service)!.stoppedAt = this.#clock.now();
      this.witness?.(service, "STOPPING");
    }
    service.stopAsync();
  }

  /** Records a transition. */
  record(member: Member, state: ServiceState): void {
    this.count[member.state]--;
    this.count[state]++;
    member.state = state;
    const clock = this.#clock;
    if (state === "STARTING") member.startedAt ??= clock.now();
    else if (state === "STOPPING") member.stoppedAt ??= clock.now();
    else if (state === "RUNNING") {
      member.startupTime = clock.now() - member.startedAt!;
    } else if (member.stoppedAt !== undefined) {
      member.shutdownTime = clock.now() - member.stoppedAt;
    }
  }

  /** Whether every service is RUNNING. */
  allRunning(): boolean {
    return this.count.RUNNING === this.members.size;
  }

  /** Whether every service has ended. */
  allEnded(): boolean {
    return this.count.TERMINATED + this.count.FAILED === this.members.size;
  }

  /** Whether some service is past RUNNING, so that not all can be again. */
  anyPastRunning(): boolean {
    return this.count.STOPPING + this.count.TERMINATED + this.count.FAILED > 0;
  }

  /** The times that are known, shortest first. */
  times(
    services: readonly Service[],
    kind: "startupTime" | "shutdownTime",
  ): Map<Service, number> {
    const times: [Service, number][] = [];
    for (const service of services) {
      const time = this.members.get(service)![kind];
      if (time !== undefined) times.push([service, time]);
    }
    return new Map(times.sort((a, b) => a[1] - b[1]));
  }
}
