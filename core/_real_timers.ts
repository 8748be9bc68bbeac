// The real event loop, even while global timers are faked.

import { builtin } from "./_host.ts";

/** `setTimeout` fires at once when given more than this. */
export const MAX_DELAY = 0x7fffffff;

/** A real timer rounds its start down, and so may fire up to this early, in ms. */
export const MAX_EARLY = 4;

/** Key under which a function of `withVirtualTime` has the one that it replaced. */
export const REPLACED: unique symbol = Symbol.for("@belay/concurrent/replaced");

/** The global function `fn`, as it is while no `withVirtualTime` is running. */
export function unreplaced<F>(fn: F): F {
  return (fn as { [REPLACED]?: F } | undefined)?.[REPLACED] ?? fn;
}

/** `performance.now()`, even if the caller is a test in virtual time. */
export function platformNow(): number {
  const clock = performance; // On Node, each reading of the global is a call.
  return unreplaced(clock.now).call(clock);
}

type Kind = "Immediate" | "Timeout";

/** Starts a timer, and returns what stops it, or nothing if it would be fake. */
export type Start = (
  callback: () => void,
  ms?: number,
) => (() => void) | undefined;

/** Tells most fakes of `set${kind}`: by their name, or sinon's `clock` mark. */
export function isRealSetter(kind: Kind, set: unknown): boolean {
  return typeof set === "function" && set.name === `set${kind}` &&
    !("clock" in set);
}

/** Tells the fakes that sit inside the real functions, as `node:test`'s on Deno. */
export function isRealHandle(kind: Kind, handle: unknown): boolean {
  return typeof handle === "number" ||
    handle?.constructor.name === kind;
}

/**
 * Takes the real timers of one kind. Call it at load, before most fakes come.
 * Jest's come earlier and jsdom has no immediates, but Node's module is intact.
 */
export function takeReal(kind: Kind): Start {
  const isIntact = (home: object) =>
    isRealSetter(kind, Reflect.get(home, `set${kind}`));
  const home = isIntact(globalThis)
    ? globalThis
    : builtin<object>("node:timers");
  if (!home || !isIntact(home)) return () => undefined;
  const set = unreplaced(Reflect.get(home, `set${kind}`));
  const clear = unreplaced(Reflect.get(home, `clear${kind}`));
  return (callback, ms) => {
    // Deno 2.2 still fires a due timer that the same turn's I/O has cleared.
    let isStopped = false;
    // An immediate would take `ms` as an argument, which costs it an array.
    const handle = kind === "Immediate"
      ? set(callback)
      : set(() => isStopped || callback(), ms);
    const stop = () => {
      isStopped = true;
      clear(handle);
    };
    if (isRealHandle(kind, handle)) return stop;
    stop();
  };
}
