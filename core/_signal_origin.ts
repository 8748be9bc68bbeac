// Leads from a signal that the library made back to the work behind it. That is
// how a nested call finds its deadline and its owner, and how a timed call joins
// a tree of tasks although `timelimit/` does not import `task/`.

import type { Deadline } from "./_deadline.ts";
import type { ScheduledExecutor } from "./executor.ts";

/** The work behind a signal. */
export interface SignalOrigin {
  /** It is made when first read. One costs microseconds, and most go unread. */
  readonly signal: AbortSignal;
  readonly deadline: Deadline | undefined;
  /** Aborts the signal. The first reason stands. */
  abort(reason?: unknown): void;
  /** Calls `expire` after `ms`, and lets `timeLeft` know of that limit. */
  limit(
    clock: ScheduledExecutor,
    expire: () => void,
    ms: number,
    owner: object,
  ): void;
  /** Cancels that limit. */
  cancelLimit(): void;
  /** Takes a timed call as a child. Only an owned task has this method. */
  adopt?(name: string, abandon: boolean): AdoptedCall | undefined;
}

/** A timed call's place among the children of the task that owns it. */
export interface AdoptedCall extends SignalOrigin {
  /** Whether it was stopped because its parent was. */
  readonly isStoppedByParent: boolean;
  /** Its task has ended, or will never start. */
  taskEnded(): void;
  /** Its task has thrown `error`. */
  taskThrew(error: unknown): void;
  /** The same, when its caller has left and will not be given the error. */
  taskThrewUnheard(error: unknown): void;
}

const origins = new WeakMap<AbortSignal, SignalOrigin>();

/** The work behind `signal`, if the library made it and that work is not over. */
export function originOf(
  signal: AbortSignal | null | undefined,
): SignalOrigin | undefined {
  return signal ? origins.get(signal) : undefined;
}

/** Records the work behind `signal`. */
export function setOrigin(signal: AbortSignal, origin: SignalOrigin): void {
  origins.set(signal, origin);
}

/** The work is over, and a signal that someone keeps must not keep it alive. */
export function forgetOrigin(signal: AbortSignal): void {
  origins.delete(signal);
}
