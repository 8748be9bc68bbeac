// Both ends of the conversation with a child process.
//
// The parent sends `[name, ...args]`. The child sends a `Reply`: "ready" once, then
// one for each call. Every message is a structured clone.

import { Buffer } from "node:buffer";
import process from "node:process";
import v8 from "node:v8";

/** A thrown value. Cloning an error would lose its name and its own fields. */
type Thrown = { value: unknown } | {
  name: string;
  message: string;
  stack: string | undefined;
  fields: [key: string, value: Thrown, enumerable: boolean][];
  errors: Thrown[] | undefined;
};

/** A message from the child. */
export type Reply =
  | [kind: "ready"]
  | [kind: "value", value: unknown]
  | [kind: "error" | "unloadable", thrown: Thrown];

// `v8.serialize` would give typed arrays back as views into the whole message.
// Bun's does not, and Bun has no `Serializer`.
const isBun = "bun" in process.versions;
const utf8 = new TextDecoder();

/** Whether JSON gives back just what a structured clone would. */
function isScalar(value: unknown): boolean {
  return typeof value === "string" || typeof value === "boolean" ||
    value === null || Number.isFinite(value) && !Object.is(value, -0);
}

/** Clones `message` into bytes, or throws if it cannot be cloned. */
export function encode(message: unknown[]): Uint8Array {
  // On Deno, making a serializer costs a quarter of a whole round trip.
  if (message.every(isScalar)) return Buffer.from(JSON.stringify(message));
  if (isBun) return v8.serialize(message);
  const serializer = new v8.Serializer();
  serializer.writeHeader();
  serializer.writeValue(message);
  return serializer.releaseBuffer();
}

/** Reads a message from the child. JSON starts with `[`; a clone never does. */
export function decode(bytes: Uint8Array): Reply {
  return bytes[0] === 0x5b
    ? JSON.parse(utf8.decode(bytes))
    : v8.deserialize(bytes);
}

const ERROR_TYPES = [
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
];

/** Rebuilds what the child threw. */
export function revive(thrown: Thrown): unknown {
  if ("value" in thrown) return thrown.value;
  const { name, message, stack, fields, errors } = thrown;
  const error = errors
    ? new AggregateError(errors.map(revive), message)
    : new (ERROR_TYPES.find((type) => type.name === name) ?? Error)(message);
  const define = (key: string, value: unknown, enumerable = false) =>
    Object.defineProperty(error, key, {
      value,
      enumerable,
      writable: true,
      configurable: true,
    });
  if (error.name !== name) define("name", name);
  define("stack", stack);
  for (const [key, value, shown] of fields) define(key, revive(value), shown);
  return error;
}

/**
 * The child's whole program. It is text because the library's own files may not
 * be on disk, and because a bundler may rewrite a function's source.
 *
 * `transport` must define `send(bytes)` and `listen(onBytes)`, and end the
 * process when the parent is gone.
 */
export function childProgram(specifier: string, transport: string): string {
  return `
import { Buffer } from "node:buffer";
import v8 from "node:v8";
${transport}

const isScalar = (value) =>
  typeof value === "string" || typeof value === "boolean" || value === null ||
  Number.isFinite(value) && !Object.is(value, -0);

function encode(message) {
  if (message.every(isScalar)) return Buffer.from(JSON.stringify(message));
  if (${isBun}) return v8.serialize(message);
  const serializer = new v8.Serializer();
  serializer.writeHeader();
  serializer.writeValue(message);
  return serializer.releaseBuffer();
}

const utf8 = new TextDecoder();
const decode = (bytes) =>
  bytes[0] === 0x5b ? JSON.parse(utf8.decode(bytes)) : v8.deserialize(bytes);

function flatten(value, path = []) {
  if (!(value instanceof Error)) {
    try {
      encode([value]);
      return { value };
    } catch {
      return { value: Object.prototype.toString.call(value) };
    }
  }
  if (path.includes(value) || path.length > 20) return { value: String(value) };
  const inner = (next) => flatten(next, [...path, value]);
  const keys = Object.keys(value);
  const { name, message, stack } = value;
  return {
    name: String(name),
    message: String(message),
    stack: stack && String(stack),
    fields: [...new Set("cause" in value ? [...keys, "cause"] : keys)]
      .map((key) => [key, inner(value[key]), keys.includes(key)]),
    errors: value instanceof AggregateError ? value.errors.map(inner) : undefined,
  };
}

async function answer(bytes) {
  const [name, ...args] = decode(bytes);
  if (typeof loaded[name] !== "function") {
    throw new TypeError(
      "Cannot call " + name + ": " + specifier + " exports no such function",
    );
  }
  const value = await loaded[name](...args);
  try {
    return encode(["value", value]);
  } catch (error) {
    throw new TypeError("Cannot clone the result of " + name + ": " + error.message);
  }
}

// Escaped, so that Deno does not treat it as a static import, free of checks.
const specifier = decodeURIComponent("${encodeURIComponent(specifier)}");
let loaded;
listen((bytes) =>
  answer(bytes).catch((error) => encode(["error", flatten(error)])).then(send)
);
try {
  loaded = await import(specifier);
  send(encode(["ready"]));
} catch (error) {
  send(encode(["unloadable", flatten(error)]));
}
`;
}
