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

/** Refuses anything but a value of that `typeof`. */
export function checkType(
  name: string,
  value: unknown,
  type: "function" | "string" | "boolean" | "number",
): void {
  // deno-lint-ignore valid-typeof
  if (typeof value !== type) refuse(name, value, `a ${type}`);
}

/** Like {@linkcode checkType}, but `undefined` passes. */
export const checkOptional: typeof checkType = (name, value, type) => {
  if (value !== undefined) checkType(name, value, type);
};

/** Refuses anything but a function. */
export function checkFunction(name: string, value: unknown): void {
  checkType(name, value, "function");
}

/** Refuses what cannot be a class, such as an arrow function. */
export function checkClass(name: string, value: unknown): void {
  checkFunction(name, value);
  if (!(value as () => void).prototype) refuse(name, value, "a class");
}

/** Refuses anything but an object. */
export function checkObject(name: string, value: unknown): void {
  if (typeof value !== "object" || !value) refuse(name, value, "an object");
}

/** Refuses anything but a whole number of at least `min`, or `Infinity`. */
export function checkCount(name: string, value: number, min: number): void {
  checkType(name, value, "number");
  if (!(value >= min && Math.floor(value) === value)) {
    refuse(name, value, `a whole number of ${min} or more`, RangeError);
  }
}

/** Refuses a value without `method`. Objects of another realm pass this. */
export function checkShape(
  name: string,
  value: unknown,
  method: PropertyKey,
  expected: string,
): void {
  if (typeof (value as never)?.[method] !== "function") {
    refuse(name, value, expected);
  }
}

/** Copies an iterable into an array, and refuses anything else. */
export function toArray<T>(name: string, value: Iterable<T>): T[] {
  checkShape(name, value, Symbol.iterator, "iterable");
  return [...value];
}

/** Refuses anything but `undefined` or an executor. */
export function checkExecutor(value: unknown): void {
  if (value !== undefined) {
    checkShape("executor", value, "execute", "an Executor");
  }
}

/** Refuses anything but a scheduler. */
export function checkScheduler(value: unknown): void {
  checkShape("scheduler", value, "schedule", "a ScheduledExecutor");
}

/** Refuses anything but an `AbortSignal`. */
export function checkRequiredSignal(value: unknown, name = "signal"): void {
  // Every nested call comes here, and a fixed key is quicker than `checkShape`.
  if (typeof (value as AbortSignal | null)?.addEventListener !== "function") {
    refuse(name, value, "an AbortSignal");
  }
}

/** Like {@linkcode checkRequiredSignal}, but `undefined` and `null` pass. */
export function checkSignal(value: unknown, name?: string): void {
  if (value !== undefined && value !== null) checkRequiredSignal(value, name);
}
