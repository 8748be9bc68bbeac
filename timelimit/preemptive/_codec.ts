// How values become bytes, at both ends of the channel.
//
// The codec is source text, for two reasons. A child cannot import the
// library's files, which may not be on disk. And a bundler may rewrite a
// function's source. The parent runs the same text, so that the two ends cannot
// differ.

import { Buffer } from "node:buffer";
import process from "node:process";
import { types } from "node:util";
import v8 from "node:v8";
import { runInThisContext } from "node:vm";

/** Turns a message, which is a list, into bytes and back. */
export interface Codec {
  /** Throws a `TypeError` that names any value that would not arrive whole. */
  encode(message: unknown[]): Uint8Array;
  decode(bytes: Uint8Array): unknown[];
}

/** A function of `{ Buffer, process, types, v8 }` that makes a {@linkcode Codec}. */
export const CODEC_SOURCE = `({ Buffer, process, types, v8 }) => {
  const utf8 = new TextDecoder();

  // v8.serialize would give typed arrays back as views into the whole message.
  // Bun's does not, and Bun has no Serializer.
  function serialize(value) {
    if (process.versions.bun) return v8.serialize(value);
    const serializer = new v8.Serializer();
    serializer.writeHeader();
    serializer.writeValue(value);
    return serializer.releaseBuffer();
  }

  // Whether JSON gives back just what a structured clone would.
  const isScalar = (value) =>
    typeof value === "string" || typeof value === "boolean" || value === null ||
    Number.isFinite(value) && !Object.is(value, -0);

  const isLeaf = (value) =>
    ArrayBuffer.isView(value) || types.isArrayBuffer(value) || types.isDate(value) ||
    types.isRegExp(value) || types.isBoxedPrimitive(value);

  const isPlain = (prototype) => !prototype || !Object.getPrototypeOf(prototype);

  // Whether an instance keeps its state where a clone may not see it: it has no
  // fields to copy, or its class is the platform's, as URL and Blob are.
  function isOpaque(value) {
    if (!types.isNativeError(value) && Object.keys(value).length === 0) return true;
    for (let at = Object.getPrototypeOf(value); !isPlain(at); at = Object.getPrototypeOf(at)) {
      const name = at.constructor?.name;
      if (Object.hasOwn(at, Symbol.toStringTag) && globalThis[name]) return true;
    }
    return false;
  }

  function survives(value) {
    try {
      return v8.deserialize(serialize(value)).constructor.name === value.constructor.name;
    } catch {
      return false;
    }
  }

  function refuse(type) {
    throw new TypeError("a value of type " + type + " cannot travel by structured clone");
  }

  // A clone of an error keeps its message, stack and cause. This is the rest.
  function lostFields(error) {
    const keys = [...Object.keys(error), ...Object.hasOwn(error, "errors") ? ["errors"] : []];
    return ["name", ...keys].map((key) =>
      [key, error[key], Object.prototype.propertyIsEnumerable.call(error, key)]
    );
  }

  // Looks at all that is in a message, with no recursion. It gives the errors
  // among them, each with its lost fields.
  function inspect(message) {
    const [seen, errors] = [new Set(), []];
    const visit = (value) => {
      if (typeof value === "function" || typeof value === "symbol") refuse(typeof value);
      if (typeof value === "object" && value) seen.add(value);
    };
    visit(message);
    for (const value of seen) {
      if (types.isProxy(value)) refuse("Proxy");
      if (Array.isArray(value) || isPlain(Object.getPrototypeOf(value))) {
        Object.values(value).forEach(visit);
      } else if (types.isMap(value) || types.isSet(value)) {
        value.forEach((item, key) => (visit(key), visit(item)));
      } else if (isLeaf(value)) continue;
      else if (isOpaque(value)) {
        if (survives(value)) continue;
        refuse(value.constructor?.name || value[Symbol.toStringTag] || "unknown");
      } else if (types.isNativeError(value)) {
        const fields = lostFields(value);
        errors.push([value, fields]);
        [value.cause, ...fields.map(([, field]) => field)].forEach(visit);
      } else Object.values(value).forEach(visit);
    }
    return errors;
  }

  function encode(message) {
    // On Deno, making a serializer costs a quarter of a whole round trip.
    if (message.every(isScalar)) return Buffer.from(JSON.stringify(message));
    return serialize([message, inspect(message)]);
  }

  function decode(bytes) {
    // JSON starts with a bracket, and a clone never does.
    if (bytes[0] === 0x5b) return JSON.parse(utf8.decode(bytes));
    const [message, errors] = v8.deserialize(bytes);
    for (const [error, fields] of errors) {
      for (const [key, value, enumerable] of fields) {
        if (error[key] === value && !enumerable) continue;
        Object.defineProperty(error, key, { value, enumerable, writable: true, configurable: true });
      }
    }
    return message;
  }

  return { encode, decode };
}`;

let made: Codec | undefined;

/** The parent's end. */
export function codec(): Codec {
  return made ??= runInThisContext(CODEC_SOURCE)({
    Buffer,
    process,
    types,
    v8,
  });
}
