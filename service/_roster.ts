import type { ScheduledExecutor } from "../core/executor.ts";
import { clockOf } from "../core/system_scheduler.ts";
import type { Service, ServiceState } from "./service.ts";

/** What a manager knows of one service. */
export interface Member {
  readonly service: Service;
  /** The state that the manager has last been told of. */
  state: ServiceState;
  /** When it entered each state. */
  readonly times: Record<ServiceState, number | undefined>;
}

/** A manager's records: each service's state and timings, and the totals. */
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
  readonly #onAnnounce: (service: Service, state: ServiceState) => void;
  #clock: ScheduledExecutor;

  constructor(
    clock: ScheduledExecutor,
    onAnnounce: (service: Service, state: ServiceState) => void,
  ) {
    this.#clock = clock;
    this.#onAnnounce = onAnnounce;
  }

  /**
   * Fixes the clock to the current caller's, which may be a test's virtual
   * clock.
   */
  pinClock(): void {
    this.#clock = clockOf(this.#clock);
  }

  /** Adds a NEW service. */
  add(service: Service): void {
    this.count.NEW++;
    // Every state is there from the start, since adding a property later is slow.
    const times = {
      NEW: undefined,
      STARTING: undefined,
      RUNNING: undefined,
      STOPPING: undefined,
      TERMINATED: undefined,
      FAILED: undefined,
    };
    this.members.set(service, { service, state: "NEW", times });
  }

  // A service reports STARTING or STOPPING only after its hook has returned. So
  // `start` and `stop` announce those states first. The timings then include
  // the synchronous part of the hook.

  /** Starts `service` if it is NEW. */
  start(service: Service): void {
    if (service.state() !== "NEW") return;
    this.announce(this.members.get(service)!, "STARTING");
    // `announce` calls the user's `onEvent`, which may have started or stopped the service.
    if (service.state() === "NEW") service.startAsync();
  }

  /** Stops `service`. */
  stop(service: Service): void {
    if (service.state() === "STARTING" || service.isRunning()) {
      this.announce(this.members.get(service)!, "STOPPING");
    }
    service.stopAsync();
  }

  /** Notes when a service entered `state`, and calls `onAnnounce`, once for each state. */
  announce(member: Member, state: ServiceState): void {
    if (member.times[state] !== undefined) return;
    member.times[state] = this.#clock.now();
    this.#onAnnounce(member.service, state);
  }

  /** Updates the service's state and the totals. */
  record(member: Member, state: ServiceState): void {
    this.count[member.state]--;
    this.count[state]++;
    member.state = state;
  }

  /** Whether every service is RUNNING. */
  allRunning(): boolean {
    return this.count.RUNNING === this.members.size;
  }

  /** Whether every service has ended. */
  allEnded(): boolean {
    return this.count.TERMINATED + this.count.FAILED === this.members.size;
  }

  /**
   * Whether a service is stopping or has ended, so the set can never be
   * healthy.
   */
  anyPastRunning(): boolean {
    return this.count.STOPPING + this.count.TERMINATED + this.count.FAILED > 0;
  }

  /**
   * Maps each service to the duration that `spent` computes, shortest first. If a
   * service has not been in both states, that is `NaN`, and the service is left out.
   */
  timesIn(
    services: readonly Service[],
    spent: (times: Member["times"]) => number,
  ): Map<Service, number> {
    return new Map(
      services.map((service) =>
        [service, spent(this.members.get(service)!.times)] as const
      )
        .filter(([, time]) => !Number.isNaN(time)).sort((a, b) => a[1] - b[1]),
    );
  }
}
