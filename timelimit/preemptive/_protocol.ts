// Both ends of the conversation with a child process.
//
// The parent sends `[name, ...args]`. The child sends a `Reply`: "ready" once, then
// one for each call. Every message is a structured clone.

import { CODEC_SOURCE } from "./_codec.ts";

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
 * The child's whole program, as source text; `_codec.ts` says why. The text is
 * valid both as a script and as a module, since the parent's flags decide how
 * it is run.
 *
 * `transport` must define `send(bytes)`; `listen(onBytes)`, which ends the process
 * when the channel closes; `load(specifier)`; and `watchParent()`, which throws if
 * it cannot.
 */
export function childProgram(specifier: string, transport: string): string {
  return `(async () => {
const { Buffer } = await import("node:buffer");
const { default: process } = await import("node:process");
const { types } = await import("node:util");
const { default: v8 } = await import("node:v8");
const { encode, decode } = (${CODEC_SOURCE})({ Buffer, process, types, v8 });
${transport}

// Modules compare this with their own path, to tell whether they are the main one.
Object.defineProperty(process.argv, 1, { value: process.argv[0], enumerable: true, writable: true, configurable: true });

try {
  watchParent();
  // These reach a whole process group. The parent decides what they mean.
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => {});
} catch {
  // With no watcher, such a signal is what ends a child that spins.
}

function flatten(value, path = []) {
  if (!(value instanceof Error)) {
    try {
      encode([value]);
      return { value };
    } catch (error) {
      if (path.length > 0) return { value: Object.prototype.toString.call(value) };
      return flatten(new TypeError("Cannot clone what was thrown: " + error.message));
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
  loaded = await load(specifier);
  send(encode(["ready"]));
} catch (error) {
  send(encode(["unloadable", flatten(error)]));
}
})();`;
}
