// A child on Deno that is reached over its standard streams, the only ones that
// `Deno.Command` has. Calls go in on stdin, and replies come out on stderr, in frames.

import { Buffer } from "node:buffer";
import v8 from "node:v8";
import { PLATFORM } from "../../core/system_scheduler.ts";
import {
  type Child,
  type ChildEvents,
  describeExit,
  HAS_GROUPS,
  killWithGroup,
} from "./_child.ts";
import type { DenoApi } from "./_deno_api.ts";
import { nodeOptions } from "./_deno_flags.ts";
import { FRAME_HEADER, FrameReader } from "./_frames.ts";

// Stdin is the channel, so neither the module nor a program that it starts may
// read it. They get an empty one, as they do on Node.
const HIDE_STDIN = `
const emptyStdin = { read: async () => null, readSync: () => null, readable: new Blob().stream() };
for (const [key, value] of Object.entries(emptyStdin)) Object.defineProperty(Deno.stdin, key, { value });
if (Deno.permissions.querySync({ name: "run" }).state === "granted") {
  const isInherited = (input) => input === "inherit" || (input?.fd ?? input) === 0;
  Deno.Command = class Command extends Deno.Command {
    constructor(command, options) {
      super(command, isInherited(options?.stdin ?? "inherit") ? { ...options, stdin: "null" } : options);
    }
  };
  Deno.spawn &&= (command, args, options) =>
    new Deno.Command(command, Array.isArray(args) ? { ...options, args } : args).spawn();
  const { prototype } = (await import("node:child_process")).ChildProcess;
  const { spawn } = prototype;
  prototype.spawn &&= function (options) {
    const [input, ...others] = options.stdio === "inherit" ? Array(3).fill("inherit") : [options.stdio].flat();
    return spawn.call(this, isInherited(input) ? { ...options, stdio: ["ignore", ...others] } : options);
  };
}`;

function transport(mark: Uint8Array, atomicWrite: number): string {
  return `
const read = Deno.stdin.read.bind(Deno.stdin);
const write = Deno.stderr.writeSync.bind(Deno.stderr);
const frame = new Uint8Array(${atomicWrite});
frame.set([${mark}]);
const body = ${mark.length + FRAME_HEADER};
${HIDE_STDIN}

function send(packet) {
  const bytes = v8.serialize(packet);
  for (let at = 0; at < bytes.length;) {
    const part = bytes.subarray(at, at + frame.length - body);
    const last = at + part.length === bytes.length;
    frame[body - 3] = part.length >> 8;
    frame[body - 2] = part.length;
    frame[body - 1] = last;
    frame.set(part, body);
    try {
      write(frame.subarray(0, body + part.length));
      at += part.length;
    } catch (error) {
      if (error.name !== "WouldBlock") die();
    }
  }
}

// The parent sends one call at a time, so a read never runs into the next.
async function listen(onPacket) {
  const small = new Uint8Array(4096), view = new DataView(small.buffer);
  while (true) {
    let bytes = small, filled = 0, size = Infinity;
    while (filled < size) {
      filled += await read(filled ? bytes.subarray(filled) : bytes) ?? die();
      if (size !== Infinity || filled < 4) continue;
      size = 4 + view.getUint32(0);
      if (size > small.length) (bytes = new Uint8Array(size)).set(small);
    }
    onPacket(v8.deserialize(bytes.subarray(4, size)));
  }
}
`;
}

/** Starts Deno with the arguments that `argsFor` gives for the child's `send` and `listen`. */
export function spawnWithStdio(
  deno: DenoApi,
  argsFor: (channel: string) => string[],
  events: ChildEvents,
): Child {
  // The mark starts with a byte that UTF-8 never has. So the reader never holds
  // back printed text as the possible start of a mark.
  const mark = crypto.getRandomValues(new Uint8Array(16)).fill(0xff, 0, 1);
  const atomicWrite = deno.build.os === "linux" ? 4096 : 512;
  const child = new deno.Command(deno.execPath(), {
    args: argsFor(transport(mark, atomicWrite)),
    env: { NODE_OPTIONS: nodeOptions(deno) },
    detached: HAS_GROUPS,
    stdin: "piped",
    stdout: "inherit",
    stderr: "piped",
  }).spawn();

  const ignore = () => {};
  const input = child.stdin.getWriter();
  const output = child.stderr.getReader({ mode: "byob" });
  const onMessage = (bytes: Uint8Array) =>
    events.onMessage(v8.deserialize(bytes));
  const frames = new FrameReader(mark, onMessage, (bytes) => {
    for (let at = 0; at < bytes.length;) {
      try {
        at += deno.stderr.writeSync(bytes.subarray(at));
      } catch (error) {
        // Our own stderr is closed, which is no reason to lose the replies.
        if ((error as Error).name !== "WouldBlock") return;
      }
    }
  });
  const drained = (async () => {
    // One buffer serves every read; the default reader makes 64 KB each time.
    for (let buffer = new ArrayBuffer(65536);;) {
      const { value, done } = await output.read(new Uint8Array(buffer));
      if (done) return;
      frames.push(value);
      buffer = value.buffer;
    }
  })().catch(ignore);

  child.status.then(async ({ code, signal }) => {
    // A process that the module started may hold the pipe open for ever.
    const giveUp = PLATFORM.schedule(() => output.cancel().catch(ignore), 100);
    await Promise.all([drained, input.abort().catch(ignore)]);
    giveUp.cancel();
    events.onExit(describeExit(code, signal));
  });

  return {
    send(packet, onSent) {
      const message = v8.serialize(packet);
      const bytes = Buffer.allocUnsafe(4 + message.length);
      bytes.writeUInt32BE(message.length);
      bytes.set(message, 4);
      input.write(bytes).then(onSent, ignore);
    },
    keepAlive: (on) => on ? child.ref() : child.unref(),
    kill: () =>
      killWithGroup(child.pid, () => {
        child.kill("SIGKILL"); // It throws if the child has been reaped.
        return true;
      }),
  };
}
