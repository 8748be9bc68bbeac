// What one part of this folder tells another, beyond the public interfaces. The
// keys are registered, so that two copies of the library read each other's marks.

import type { Service, ServiceState } from "./service.ts";

/** Marks a manager that `runServices` is shutting down. It is not ready. */
export const DRAINING: unique symbol = Symbol.for("@belay/concurrent/draining");

/** Marks a supervised service that is between instances. */
export const RESTARTING: unique symbol = Symbol.for(
  "@belay/concurrent/restarting",
);

/**
 * Says whether a service's work ended by itself, whoever stops it afterwards. A
 * supervisor sets it to `false` if its instance was stopped halfway.
 */
export const FINISHED: unique symbol = Symbol.for("@belay/concurrent/finished");

/**
 * Marks a service whose work is over, and which is on its way to its end. Its
 * state may be RUNNING until its clean-ups are done, but it is not ready.
 */
export const WINDING_DOWN: unique symbol = Symbol.for(
  "@belay/concurrent/windingDown",
);

/** Key of a service's method that sets whom it tells when it winds down. */
export const ON_WIND_DOWN: unique symbol = Symbol.for(
  "@belay/concurrent/onWindDown",
);

/** Holds an error that a service's hook has thrown, until the service ends. */
export const PENDING_FAILURE: unique symbol = Symbol.for(
  "@belay/concurrent/pendingFailure",
);

/** Marks a manager or a service that `runServices` has given up waiting for. */
export const GIVEN_UP: unique symbol = Symbol.for("@belay/concurrent/givenUp");

/** Key of the manager's method that sets its {@linkcode Witness}. */
export const WITNESS: unique symbol = Symbol.for("@belay/concurrent/witness");

/** Called on each transition, before the manager acts on it. */
export type Witness = (service: Service, state: ServiceState) => void;

/** An object that may bear marks. */
export interface Marked {
  [DRAINING]?: boolean;
  readonly [RESTARTING]?: boolean;
  [FINISHED]?: boolean | undefined;
  readonly [WINDING_DOWN]?: boolean;
  [ON_WIND_DOWN]?(listener: () => void): void;
  readonly [PENDING_FAILURE]?: { cause: unknown } | undefined;
  readonly [GIVEN_UP]?: boolean;
}
