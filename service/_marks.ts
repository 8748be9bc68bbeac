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

/** Is told of each transition before anything follows from it, perhaps twice. */
export type Witness = (service: Service, state: ServiceState) => void;

/** Sets or clears a mark, out of sight of printing and comparing. */
export function setMark(target: object, mark: symbol, value: boolean): void {
  Reflect.defineProperty(target, mark, { value, configurable: true });
}

/** Whether `target` has the mark. */
export function hasMark(target: object, mark: symbol): boolean {
  return Reflect.get(target, mark) === true;
}
