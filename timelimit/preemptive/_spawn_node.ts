// A child on Node and Bun, reached over their IPC channel.

import { spawn } from "node:child_process";
import type { Socket } from "node:net";
import process from "node:process";
import {
  type Child,
  type ChildEvents,
  describeExit,
  HAS_GROUPS,
  killWithGroup,
} from "./_child.ts";
import { inheritedEnvironment, keepFlags } from "./_inherit.ts";
import { childProgram } from "./_protocol.ts";
import { watcherProgram } from "./_watcher.ts";

/** The descriptor of a pipe that only ever closes. It follows the IPC channel. */
const LIFELINE = 4;

const transport = () => `
const { Worker } = await import("node:worker_threads");
// The module, and the workers and forks that it starts, must not see how this
// program was started.
process.execArgv.splice(process.execArgv.indexOf("--eval"));
for (const name of ["require", "module", "exports", "__filename", "__dirname"]) {
  if (!process.versions.bun) delete globalThis[name];
}
const post = process.send.bind(process);
process.send = undefined; // The channel is not the module's to use.
async function send(bytes) {
  // Writes to a pipe are queued, and the parent may kill this process once it has the reply.
  for (const stream of [process.stdout, process.stderr]) {
    if (stream.writableLength > 0) await new Promise((resolve) => stream.write("", resolve));
  }
  post(bytes, () => {});
}
const listen = (onBytes) => process.on("message", onBytes).on("disconnect", die);
const load = (specifier) => import(specifier);
const watchParent = () =>
  new Worker(${
  JSON.stringify(watcherProgram(LIFELINE))
}, { eval: true, execArgv: [], env: {} })
    .on("error", () => {}).unref();
`;

// The flags that decide how modules load and what they may do. Others, such as
// --eval, --test or --inspect, would make the child something else.
const INHERITED =
  /^(-r|-C|--(import|require|preload|conditions|loader|(no-)?experimental-(?!test|sea).*|allow-.*|permission|(no-)?strip-types|enable-source-maps|max-old-space-size|no-warnings|preserve-symlinks))$/;

/** The runtime flags, out of `flags`, that a child should have too. */
export function inheritedFlags(flags: readonly string[]): string[] {
  return keepFlags(flags, (name) => INHERITED.test(name));
}

function mayStartWorkers(): boolean {
  const { permission } = process as {
    permission?: { has(scope: string): boolean };
  };
  return permission?.has("worker") ?? true;
}

/** Starts a child that loads `specifier`. */
export function spawnNode(specifier: string, events: ChildEvents): Child {
  const child = spawn(process.execPath, [
    ...inheritedFlags(process.execArgv),
    "--eval",
    childProgram(specifier, transport()),
  ], {
    stdio: ["ignore", "inherit", "inherit", "ipc", "pipe"],
    serialization: "advanced",
    // A child that cannot watch its parent stays where Ctrl-C reaches it.
    detached: HAS_GROUPS && mayStartWorkers(),
    env: inheritedEnvironment(process.env),
    windowsHide: true,
  });
  const lifeline = child.stdio?.[LIFELINE] as Socket | null | undefined;
  lifeline?.on("error", () => {}).unref();
  child.on("exit", () => lifeline?.destroy());
  child.on("message", (message) => {
    // Under `--watch`, Node sends messages of its own.
    if (ArrayBuffer.isView(message)) events.onMessage(message as Uint8Array);
  });
  child.on("exit", (code, signal) => events.onExit(describeExit(code, signal)));
  child.on("error", (error) => {
    // With a pid it did start, and "exit" will tell the rest.
    if (child.pid === undefined) events.onExit(error.message);
  });
  return {
    send: (message, onSent) => void child.send(message, onSent),
    keepAlive(on) {
      child[on ? "ref" : "unref"]();
      child.channel?.[on ? "ref" : "unref"]?.();
    },
    kill: () => killWithGroup(child.pid, () => child.kill("SIGKILL")),
  };
}
