// What one part of this folder tells another, beyond the public interfaces.

import type { Service, ServiceState } from "./service.ts";

/**
 * Key of the method that gives a service's or a manager's status. It is
 * registered, so that two copies of the library can read each other's.
 */
export const STATUS: unique symbol = Symbol.for("@belay/concurrent/status");

/** A boxed error, since `undefined` can be thrown too. */
export interface ServiceFailure {
  readonly cause: unknown;
}

/**
 * What a service's state does not say, at one moment. A supervisor passes on its
 * instance's status whole, and replaces only the fields in which it differs.
 */
export interface ServiceStatus {
  /**
   * Whether its work ended by itself, whoever stopped it afterwards. It is
   * `false` for a supervisor whose instance was stopped halfway, and
   * `undefined` if only the service's transitions can tell.
   */
  readonly hasFinished: boolean | undefined;
  /**
   * Whether its signal has aborted, and its hooks and clean-ups have not all ended.
   * It may be RUNNING meanwhile, but it is not ready.
   */
  readonly isWindingDown: boolean;
  /** Whether it is a supervisor between two instances. */
  readonly isRestarting: boolean;
  /** An error that one of its hooks has thrown, until the service ends. */
  readonly pendingFailure: ServiceFailure | undefined;
  /** The step of its stop that is in progress, even past its `stopTimeout`. */
  readonly stopStep: string | undefined;
  /**
   * Whether its `stopTimeout` has passed, or its `stop` hook or a clean-up has thrown a
   * `TimeoutError`, as that of `httpService` can. Work may then be running on.
   */
  readonly hasStopTimedOut: boolean;
  /** Sets the only listener that is called when `isWindingDown` turns true. */
  onWindDown(listener: () => void): void;
  /** Tells the service that `runServices` waits no longer, so disposal must not either. */
  giveUp(): void;
}

/** The status of a service that has nothing to add to its state. */
export const PLAIN_STATUS: ServiceStatus = {
  hasFinished: undefined,
  isWindingDown: false,
  isRestarting: false,
  pendingFailure: undefined,
  stopStep: undefined,
  hasStopTimedOut: false,
  onWindDown() {},
  giveUp() {},
};

/** The status of `service`, which may be a user's own implementation. */
export function statusOf(service: Service | undefined): ServiceStatus {
  const bearer = service as { [STATUS]?(): ServiceStatus } | undefined;
  return bearer?.[STATUS]?.() ?? PLAIN_STATUS;
}

/** What `runServices` tells the manager that it runs, by setting these fields. */
export interface ManagerStatus {
  /** A shutdown has begun, so the manager is not ready. */
  isDraining: boolean;
  /** `runServices` waits no longer, so disposal must not either. */
  isGivenUp: boolean;
  /** Is called on each transition, before the manager acts on it. */
  onTransition: ((service: Service, state: ServiceState) => void) | undefined;
}
