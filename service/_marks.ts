// What one part of this folder tells another, beyond the public interfaces. The
// keys are registered, so that two copies of the library read each other's marks.

import type { Service, ServiceState } from "./service.ts";

/** Marks a manager that `runServices` is shutting down. It is not ready. */
export const DRAINING: unique symbol = Symbol.for("@belay/concurrent/draining");

/** Marks a supervised service that is between instances. */
export const RESTARTING: unique symbol = Symbol.for(
  "@belay/concurrent/restarting",
);

/** Marks a service whose work ended by itself, whoever stops it afterwards. */
export const FINISHED: unique symbol = Symbol.for("@belay/concurrent/finished");

/** Key of the manager's method that sets its {@linkcode Witness}. */
export const WITNESS: unique symbol = Symbol.for("@belay/concurrent/witness");

/** Called on each transition, before the manager acts on it. */
export type Witness = (service: Service, state: ServiceState) => void;

/** An object that may bear marks. */
export interface Marked {
  [DRAINING]?: boolean;
  readonly [RESTARTING]?: boolean;
  [FINISHED]?: boolean | undefined;
}
