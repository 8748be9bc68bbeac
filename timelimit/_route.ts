// How the caller of a proxy came by an object. That decides the names of the
// object's methods, and which signal their timeouts abort.

import type { SignalSource } from "../core/_signal_source.ts";

/** A call that returned an object, and the later steps on that object. */
interface Chain {
  /** The name of that first call. */
  readonly name: string;
  /** Behind the signal that `withSignal` gave that call. */
  readonly source: SignalSource | undefined;
}

/** The way from a proxy's target to one object or function. */
export interface Route {
  /** Names a call of it, or a wait for it. */
  readonly name: string;
  /** Comes before the names of its members. */
  readonly prefix: string;
  /** Missing if only properties lead here. */
  readonly chain: Chain | undefined;
}

/** The route of the target itself. */
export function rootRoute(target: object): Route {
  const name = typeof target === "function" ? `${target.name}` : "";
  return { name, prefix: "", chain: undefined };
}

/** Extends a route by the property `key`. */
export function memberRoute(
  { prefix, chain }: Route,
  key: string | symbol,
): Route {
  if (key === Symbol.asyncIterator) {
    // It takes no arguments. As a step of a chain, it is spared `withSignal`.
    chain ??= { name: prefix, source: undefined };
    return { name: prefix, prefix, chain };
  }
  const name = prefix ? `${prefix}.${String(key)}` : String(key);
  return { name, prefix: name, chain };
}

/** Extends a route by a call, which had the signal of `source`. */
export function resultRoute(
  { name, chain }: Route,
  source: SignalSource | undefined,
): Route {
  chain ??= { name, source };
  // Steps are named after the first call, so names do not grow with the chain.
  return { name, prefix: chain.name, chain };
}

/**
 * Whether an object that was known by `old` goes by `next` from now on. The
 * latest route wins, with two exceptions. A property never becomes a step of a
 * chain, since it would lose `withSignal`. And an object is not renamed by a
 * reference back to it from its own members or steps.
 */
export function replaces(next: Route, old: Route): boolean {
  if (next === old) return false;
  if (!old.chain) {
    return !next.chain && !`${next.prefix}.`.startsWith(`${old.prefix}.`);
  }
  return old.chain.name !== next.chain?.name ||
    old.chain.source !== next.chain.source;
}
