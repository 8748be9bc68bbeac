import { show } from "./_show.ts";

/** Throws the error for a bad argument, naming the argument and its value. */
export function refuse(
  name: string,
  value: unknown,
  expected: string,
  type: new (message: string) => Error = TypeError,
): never {
  throw new type(`Cannot accept ${name}: ${show(value)} is not ${expected}`);
}

/** Refuses anything but a function. */
export function checkFunction(name: string, value: unknown): void {
  if (typeof value !== "function") refuse(name, value, "a function");
}

/** Refuses anything but `undefined` or a value of that `typeof`. */
export function checkOptional(
  name: string,
  value: unknown,
  type: "function" | "string" | "boolean",
): void {
  if (value !== undefined && typeof value !== type) {
    refuse(name, value, `a ${type}`);
  }
}

/** Refuses anything but an object. */
export function checkObject(name: string, value: unknown): void {
  if (typeof value !== "object" || !value) refuse(name, value, "an object");
}

/** Refuses anything but a whole number of at least `min`, or `Infinity`. */
export function checkCount(name: string, value: number, min: number): void {
  if (typeof value !== "number") refuse(name, value, "a number");
  if (!(value >= min && Math.floor(value) === value)) {
    refuse(name, value, `a whole number of ${min} or more`, RangeError);
  }
}

// The checks below go by shape, so that objects from another realm pass.

type Shape = Partial<Record<PropertyKey, unknown>> | null | undefined;

/** Copies an iterable into an array, and refuses anything else. */
export function toArray<T>(name: string, value: Iterable<T>): T[] {
  if (typeof (value as unknown as Shape)?.[Symbol.iterator] !== "function") {
    refuse(name, value, "iterable");
  }
  return [...value];
}

/** Refuses anything but `undefined` or an executor. */
export function checkExecutor(value: unknown): void {
  if (value !== undefined && typeof (value as Shape)?.execute !== "function") {
    refuse("executor", value, "an Executor");
  }
}

/** Refuses anything but a scheduler. */
export function checkScheduler(value: unknown): void {
  if (typeof (value as Shape)?.schedule !== "function") {
    refuse("scheduler", value, "a ScheduledExecutor");
  }
}

/** Refuses anything but `undefined` or an `AbortSignal`. */
export function checkSignal(value: unknown): void {
  if (value !== undefined && typeof (value as Shape)?.aborted !== "boolean") {
    refuse("signal", value, "an AbortSignal");
  }
}
