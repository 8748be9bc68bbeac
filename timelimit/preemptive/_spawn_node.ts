// A child on Node and Bun.

import process from "node:process";
import { type Child, type ChildEvents, HAS_GROUPS } from "./_child.ts";
import { keepFlags } from "./_inherit.ts";
import { IPC_SOURCE, LIFELINE, spawnWithIpc } from "./_ipc.ts";
import { childProgram } from "./_protocol.ts";
import { watcherProgram } from "./_watcher.ts";

const transport = () => `
const { Worker } = await import("node:worker_threads");
// The module, and the workers and forks that it starts, must not see how this
// program was started.
process.execArgv.splice(process.execArgv.indexOf("--eval"));
for (const name of ["require", "module", "exports", "__filename", "__dirname"]) {
  if (!process.versions.bun) delete globalThis[name];
}
// On Bun these streams have a write method of their own, whose queue writableLength does
// not count. The inherited method does, so the output can be flushed before a reply.
if (process.versions.bun) {
  for (const stream of [process.stdout, process.stderr]) delete stream.write;
}
${IPC_SOURCE}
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
  const program = childProgram(specifier, transport());
  const args = [...inheritedFlags(process.execArgv), "--eval", program];
  // A child that cannot watch its parent stays where Ctrl-C reaches it.
  const detached = HAS_GROUPS && mayStartWorkers();
  return spawnWithIpc(args, { detached, hasLifeline: true }, events);
}
