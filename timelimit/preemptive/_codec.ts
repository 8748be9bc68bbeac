// How values and errors are packed for the channel, at both of its ends.
//
// The codec is source text, for two reasons. A child cannot import the
// library's files, which may not be on disk. And a bundler may rewrite a
// function's source. The parent runs the same text, so that the two ends cannot
// differ.
//
// The runtime's structured serialisation does the work. It is given a copy of
// the message, because it would drop an error's name and fields, a Buffer's
// class and an instance's getters, and take along the whole buffer of a view.

import { Buffer } from "node:buffer";
import { types } from "node:util";
import v8 from "node:v8";
import { runInThisContext } from "node:vm";

/**
 * A message's structure, serialised, and then its binary data and long strings.
 * A channel serialises the packet once more. That cannot fail, since the packet
 * is flat, and it copies the large parts no more often than it must. A message of
 * primitives has no structure, which halves the cost of such a call on Deno.
 */
export type Packet = [structure: ArrayBuffer | null, ...parts: unknown[]];

/** Turns a message, which is a list, into a packet and back. */
export interface Codec {
  /** Throws a `TypeError` that names any value that would not arrive whole. */
  encode(message: unknown[]): Packet;
  /** Leaves out any such value, and whatever is past the bounds on size. */
  encodeLossily(message: unknown[]): Packet;
  decode(packet: Packet): unknown[];
}

/** A copy of `packet` that no longer shares any memory with its message. */
export function snapshot([structure, ...parts]: Packet): Packet {
  // Two views of one buffer must still share theirs.
  const copies = new Map<unknown, ArrayBuffer>(
    [...new Set(parts.filter(types.isArrayBuffer))].map((
      part,
    ) => [part, part.slice(0)]),
  );
  return [structure, ...parts.map((part) => copies.get(part) ?? part)];
}

/** A function of `{ Buffer, types, v8 }` that makes a {@linkcode Codec}. */
export const CODEC_SOURCE = `({ Buffer, types, v8 }) => {
  // The bounds of a lossy copy. A value counts as at least MIN_SIZE bytes.
  const MAX_DEPTH = 20, MAX_SIZE = 10e6, MIN_SIZE = 100;
  const LEFT_OUT = Symbol();
  const LONG_STRING = 10_000;
  const ERROR_TYPES = [AggregateError, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];
  const ERROR_KEYS = ["name", "message", "stack"];

  // Holds the place of one of a packet's parts.
  class Placeholder {
    constructor(type) {
      this.type = type;
    }
  }

  function survives(value) {
    try {
      return v8.deserialize(v8.serialize(value)).constructor.name === value.constructor.name;
    } catch {
      return false;
    }
  }

  function refuse(type, reason = "") {
    throw new TypeError("a value of type " + type + " cannot travel by structured clone" + reason);
  }

  const typeOf = (value) => value.constructor?.name || value[Symbol.toStringTag] || "unknown";
  const isPlain = (prototype) => !prototype || !Object.getPrototypeOf(prototype);
  const isPrimitive = (value) => Object(value) !== value && typeof value !== "symbol";
  const isError = (value) => types.isNativeError(value) || value instanceof Error;
  const isLeaf = (value) => types.isDate(value) || types.isRegExp(value) || types.isBoxedPrimitive(value);

  // Finds the getters that a program wrote for a class, and whether the class is
  // the platform's, as URL and Blob are.
  const classes = new WeakMap();
  function classOf(prototype) {
    if (isPlain(prototype)) return { getters: [], isPlatform: false };
    if (classes.has(prototype)) return classes.get(prototype);
    const base = classOf(Object.getPrototypeOf(prototype));
    const getters = Object.entries(Object.getOwnPropertyDescriptors(prototype))
      .filter(([key, { get }]) => get && key !== "constructor" && !String(get).includes("[native code]"))
      .map(([key]) => key);
    const isPlatform = Object.hasOwn(prototype, Symbol.toStringTag) && prototype.constructor?.name in globalThis;
    const found = { getters: [...getters, ...base.getters], isPlatform: isPlatform || base.isPlatform };
    classes.set(prototype, found);
    return found;
  }

  function checkGetters(value, carried = []) {
    const getter = classOf(Object.getPrototypeOf(value)).getters
      .find((key) => !carried.includes(key) && !Object.hasOwn(value, key));
    if (getter) refuse(typeOf(value), ", which would lose its getter " + JSON.stringify(getter));
  }

  function bytesOf(view) {
    const { buffer, byteOffset, byteLength } = view;
    if (types.isSharedArrayBuffer(buffer)) refuse("SharedArrayBuffer");
    return byteLength === buffer.byteLength ? buffer : buffer.slice(byteOffset, byteOffset + byteLength);
  }

  // Replaces each value in a container with what "replace" gives for it.
  function replaceAll(container, replace, isDense) {
    const replaceField = (key) => {
      const value = container[key], other = replace(value, container);
      if (other === LEFT_OUT) delete container[key];
      else if (other !== value) container[key] = other;
    };
    if (isDense) for (let i = 0; i < container.length; i++) replaceField(i);
    else if (container instanceof Map || container instanceof Set) {
      const entries = [...container];
      container.clear();
      for (const entry of entries) {
        const others = (container instanceof Map ? entry : [entry]).map((value) => replace(value, container));
        if (!others.includes(LEFT_OUT)) container[others.length > 1 ? "set" : "add"](...others);
      }
    } else Object.keys(container).forEach(replaceField);
  }

  // Copies a message level by level, so that a lossy copy keeps what is nearest.
  function encode(message, isLossy) {
    if (message.every(isPrimitive)) return [null, ...message];
    const copies = new Map(), errors = [], parts = [], placeholders = [], holders = new Set();
    // The containers of the next level, which still hold original values.
    const unfinished = [], denseArrays = [];
    let room = MAX_SIZE, depth = 0;

    const finishLater = (container) => (unfinished.push(container), container);

    function setApart(part, type) {
      parts.push(part);
      placeholders.push(new Placeholder(type));
      return placeholders.at(-1);
    }

    function fieldsOf(value, keys) {
      if (!isLossy && !keys) return finishLater({ ...value });
      const entries = (keys ?? Object.keys(value)).flatMap((key) => {
        try {
          return [[key, value[key]]];
        } catch (error) {
          if (isLossy) return [];
          throw error;
        }
      });
      return finishLater(Object.fromEntries(entries));
    }

    function copyArray(array) {
      const items = Object.values(array);
      if (items.length !== array.length || array.includes(undefined)) {
        return finishLater(Object.assign(new Array(array.length), array));
      }
      // It has no holes or named fields, so its keys need not be listed, which is slow.
      denseArrays.push(items);
      return items;
    }

    function copyError(error) {
      const shown = Object.keys(error);
      const hidden = ["cause", "errors", "code"].filter((key) => key in error);
      const type = error instanceof AggregateError ? "AggregateError" : String(error.name);
      const copy = new Error();
      errors.push([copy, type, fieldsOf(error, [...ERROR_KEYS, ...hidden, ...shown]), shown]);
      return copy;
    }

    function copyObject(value) {
      if (types.isProxy(value)) refuse("Proxy");
      const prototype = Object.getPrototypeOf(value);
      if (prototype === Array.prototype) return copyArray(value);
      if (isPlain(prototype)) return fieldsOf(value);
      if (types.isArrayBuffer(value)) return setApart(value, "ArrayBuffer");
      if (ArrayBuffer.isView(value)) {
        return setApart(bytesOf(value), Buffer.isBuffer(value) ? "Buffer" : value[Symbol.toStringTag]);
      }
      const isCollection = types.isMap(value) || types.isSet(value);
      const isKnown = isCollection || Array.isArray(value) || isLeaf(value) || isLossy && isError(value);
      // Such an instance keeps its state where a copy of its fields would miss it.
      if (!isKnown && (classOf(prototype).isPlatform || !isError(value) && Object.keys(value).length === 0)) {
        return survives(value) ? value : refuse(typeOf(value));
      }
      if (!isLossy) checkGetters(value, isError(value) ? ERROR_KEYS : []);
      if (isCollection) return finishLater(types.isMap(value) ? new Map(value) : new Set(value));
      if (Array.isArray(value)) return copyArray(value);
      if (isError(value)) return copyError(value);
      return isLeaf(value) ? value : fieldsOf(value);
    }

    function copyWhole(value, container) {
      if (typeof value === "function" || typeof value === "symbol") refuse(typeof value);
      let copy = value;
      if (typeof value === "string" && value.length >= LONG_STRING) copy = setApart(value, "string");
      else if (typeof value === "object" && value !== null) {
        copy = copies.get(value);
        if (!copy) copies.set(value, copy = copyObject(value));
      }
      if (copy instanceof Placeholder) holders.add(container);
      return copy;
    }

    function copyIfPossible(value, container) {
      try {
        const size = Math.max(MIN_SIZE, (typeof value === "string" ? value.length : value?.byteLength) || 0);
        if (size > room || depth > MAX_DEPTH) return LEFT_OUT;
        room -= size;
        return copyWhole(value, container);
      } catch {
        return LEFT_OUT;
      }
    }

    const copyOf = isLossy ? copyIfPossible : copyWhole;
    const copy = copyArray(message);
    for (; unfinished.length + denseArrays.length > 0; depth++) {
      const arrays = denseArrays.splice(0);
      for (const container of unfinished.splice(0)) replaceAll(container, copyOf, false);
      for (const array of arrays) replaceAll(array, copyOf, true);
    }
    const structure = v8.serialize([copy, errors, placeholders, [...holders]]);
    // Bun serialises into shared memory, which no channel can send.
    return [bytesOf(types.isSharedArrayBuffer(structure.buffer) ? new Uint8Array(structure) : structure), ...parts];
  }

  function restore(type, part) {
    if (type === "string" || type === "ArrayBuffer") return part;
    return type === "Buffer" ? Buffer.from(part) : new globalThis[type](part);
  }

  function decode([structure, ...parts]) {
    if (!structure) return parts;
    const [list, errors, placeholders, holders] = v8.deserialize(new Uint8Array(structure));
    const restored = new Map(placeholders.map((each, i) => [each, restore(each.type, parts[i])]));
    const replace = (value) => restored.get(value) ?? value;
    // Deno's deserialiser holds what it made until a full collection. Filling in the
    // list itself would so keep each large argument, and made a call four times slower.
    const message = list.map(replace);
    for (const holder of holders) if (holder !== list) replaceAll(holder, replace, false);
    for (const [error, type, fields, shown] of errors) {
      Object.setPrototypeOf(error, (ERROR_TYPES.find(({ name }) => name === type) ?? Error).prototype);
      for (const [key, value] of Object.entries(fields)) {
        const enumerable = shown.includes(key);
        if (error[key] === value && !enumerable) continue;
        Object.defineProperty(error, key, { value, enumerable, writable: true, configurable: true });
      }
    }
    return message;
  }

  return {
    encode: (message) => encode(message, false),
    encodeLossily: (message) => encode(message, true),
    decode,
  };
}`;

let made: Codec | undefined;

/** The parent's end. */
export function codec(): Codec {
  return made ??= runInThisContext(CODEC_SOURCE)({ Buffer, types, v8 });
}
