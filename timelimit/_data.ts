// Tells the values that a proxy passes on untouched from those that it wraps.

import { NativePromise } from "../core/_host.ts";
import { ownStreams } from "../core/_own_streams.ts";
import { ownFuture, thenOf } from "../future/engine/mod.ts";

/** Any object, for reading its properties. */
export type Members = Record<PropertyKey, unknown>;

/** A search of plain data ends after this many fields, so its cost is bounded. */
const MAX_FIELDS = 1000;

/** How deep in an argument `replaceWithin` looks. This also ends a cycle. */
const MAX_DEPTH = 8;

/** Plain data with so many keys that even listing them again would be slow. */
const wide = new WeakSet<object>();

/** Whether `value` is an object or a function. */
export function isObject(value: unknown): value is object {
  return typeof value === "object"
    ? value !== null
    : typeof value === "function";
}

/**
 * Whether `value` is a native promise, of any realm, or a future. Only these
 * are sure to have started. The `then` of anything else may start work.
 */
export function isPromise(value: unknown): value is PromiseLike<unknown> {
  const then = thenOf(value);
  if (!then) return false;
  const prototype = Object.getPrototypeOf(value);
  const isNative = prototype === NativePromise.prototype ||
    prototype?.constructor?.name === "Promise" &&
      Object.hasOwn(prototype, Symbol.toStringTag) &&
      prototype[Symbol.toStringTag] === "Promise";
  return isNative ? then === prototype.then : ownFuture(value) !== undefined;
}

/** Whether a proxy passes `value` on as it is. */
export function isData(value: object): boolean {
  if (!isPlain(value)) return isOpaque(value);
  let fields = 0;
  const queue = new Set([value]);
  for (const plain of queue) {
    if (fields > MAX_FIELDS || wide.has(plain)) break;
    const keys = Reflect.ownKeys(plain);
    for (const key of keys) {
      // A getter counts as a function, and is not called.
      const { get, value: field } = Object.getOwnPropertyDescriptor(
        plain,
        key,
      ) ?? {};
      if (get) return false;
      if (!isObject(field)) continue;
      if (isPlain(field)) queue.add(field);
      else if (!isOpaque(field)) return false;
    }
    if (keys.length > MAX_FIELDS) wide.add(plain);
    fields += keys.length;
  }
  return true;
}

/**
 * Swaps the objects that `replace` knows, within nested arrays and plain
 * objects. It copies only the containers that change, and modifies none.
 */
export function replaceWithin(
  argument: object,
  replace: (value: object) => object | undefined,
): object {
  let fields = 0;
  function visit(value: object, depth: number): object {
    const isArray = Array.isArray(value);
    if (depth > MAX_DEPTH || !isArray && !isPlain(value)) return value;
    let copy: object | undefined;
    for (const key of isArray ? value.keys() : Object.keys(value)) {
      if (fields > MAX_FIELDS) break;
      const field = Object.getOwnPropertyDescriptor(value, key)?.value;
      const known = isObject(field) ? replace(field) : undefined;
      // Only misses count, so a batch of any length is swapped whole.
      if (!known) fields++;
      if (!isObject(field)) continue;
      const next = known ?? visit(field, depth + 1);
      if (next === field) continue;
      copy ??= isArray
        ? value.slice()
        : Object.setPrototypeOf({ ...value }, Object.getPrototypeOf(value));
      (copy as Members)[key] = next;
    }
    return copy ?? value;
  }
  return visit(argument, 0);
}

function isPlain(value: object): boolean {
  if (typeof value === "function") return false;
  const prototype = Object.getPrototypeOf(value);
  if (prototype && Object.getPrototypeOf(prototype)) return false;
  // A `Proxy` that invents its methods has no keys, but it invents this one too.
  return value.constructor === prototype?.constructor ||
    Object.hasOwn(value, "constructor");
}

/** Whether `value` is data whatever it holds. */
function isOpaque(value: object): boolean {
  if (typeof value === "function") return isClass(value);
  if (thenOf(value)) return isPromise(value);
  // A map must recognise our own streams, in order to stop their work.
  return Array.isArray(value) || ArrayBuffer.isView(value) ||
    value instanceof Error || ownStreams.has(value) || isOfPlatform(value);
}

function isClass(fn: object): boolean {
  // A plain function's `prototype` is writable, unless the function is frozen.
  return Object.getOwnPropertyDescriptor(fn, "prototype")?.writable === false &&
    (!Object.isFrozen(fn) ||
      /^class\b/.test(Function.prototype.toString.call(fn)));
}

// This goes by names, since in Jest the platform's objects are of another realm.
function isOfPlatform(value: object): boolean {
  const tag = Object.prototype.toString.call(value).slice(8, -1);
  if (/^(Error|Date|RegExp|KeyObject)$/.test(tag)) return true;
  if (/Iterator|Generator/.test(tag)) return Symbol.iterator in value;
  // Node's streams and timers have no tag, and their classes are not global.
  if ("readableEnded" in value || "writableEnded" in value) return true;
  if ("hasRef" in value) return true;
  // A tag such as `Map` or `Intl.Locale` is the path of a global class.
  const type = tag.split(".").reduce<Members | undefined>(
    (scope, name) => scope?.[name] as Members | undefined,
    globalThis,
  );
  return tag !== "Object" && typeof type === "function" &&
    tag.split(".").at(-1) === value.constructor?.name;
}
