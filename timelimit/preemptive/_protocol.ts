// The conversation with a child process, and the child's end of it.
//
// The parent sends `[name, ...args]`. The child sends a `Reply`: "ready" or
// "unloadable" once, and then one for each call.

import { CODEC_SOURCE } from "./_codec.ts";
import { DIE_SOURCE } from "./_watcher.ts";

/** A message from the child. */
export type Reply =
  | [kind: "ready"]
  | [kind: "value", value: unknown]
  | [kind: "error" | "unloadable", thrown: unknown];

/**
 * The child's whole program, as source text; `_codec.ts` says why. The text is
 * valid both as a script and as a module, since the parent's flags decide how
 * it is run.
 *
 * `transport` must define `send(packet)`; `listen(onPacket)`, which calls `die`
 * when the channel closes; `load(specifier)`; and `watchParent()`, which throws
 * if it cannot.
 */
export function childProgram(specifier: string, transport: string): string {
  return `(async () => {
const { Buffer } = await import("node:buffer");
const { default: process } = await import("node:process");
const { types } = await import("node:util");
const { default: v8 } = await import("node:v8");
const { encode, encodeLossily, decode } = (${CODEC_SOURCE})({ Buffer, types, v8 });
${DIE_SOURCE}
${transport}

// Modules compare this with their own path, to tell whether they are the main one.
Object.defineProperty(process.argv, 1, { value: process.argv[0], enumerable: true, writable: true, configurable: true });

try {
  watchParent();
  // A supervisor may send these to every process. The parent decides what they mean.
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => {});
  // The parent cannot signal the group of a process that has ended by itself.
  process.on("exit", () => signalGroup("SIGTERM"));
} catch {
  // With no watcher, such a signal is what ends a child that spins.
}

function encodeThrown(kind, thrown) {
  try {
    return encode([kind, thrown]);
  } catch (error) {
    if (thrown instanceof Error) return encodeLossily([kind, thrown]);
    return encode([kind, new TypeError("Cannot clone what was thrown: " + error.message)]);
  }
}

// Writes to a pipe are queued, and the parent may kill this process once it has a reply.
async function flushOutput() {
  for (const stream of [process.stdout, process.stderr]) {
    if (stream.writableLength > 0) await new Promise((resolve) => stream.write("", resolve));
  }
}

async function call(packet) {
  const [name, ...args] = decode(packet);
  if (typeof loaded[name] !== "function") {
    throw new TypeError(
      "Cannot call " + name + ": " + specifier + " exports no such function",
    );
  }
  let value;
  try {
    value = await loaded[name](...args);
  } finally {
    await flushOutput();
  }
  try {
    return encode(["value", value]);
  } catch (error) {
    throw new TypeError("Cannot clone the result of " + name + ": " + error.message);
  }
}

// Escaped, so that Deno does not treat it as a static import, free of checks.
const specifier = decodeURIComponent("${encodeURIComponent(specifier)}");
let loaded;
listen((packet) => call(packet).catch((error) => encodeThrown("error", error)).then(send));
try {
  loaded = await load(specifier);
  send(encode(["ready"]));
} catch (error) {
  await flushOutput();
  send(encodeThrown("unloadable", error));
}
})();`;
}
