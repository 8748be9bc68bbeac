// A child on Deno.

import { type Child, type ChildEvents, HAS_GROUPS } from "./_child.ts";
import { type DenoApi, isAtLeast } from "./_deno_api.ts";
import { denoEntry, denoFlags, isGranted } from "./_deno_flags.ts";
import { IPC_SOURCE, spawnWithIpc } from "./_ipc.ts";
import { childProgram } from "./_protocol.ts";
import { spawnWithStdio } from "./_stdio.ts";
import { watcherProgram } from "./_watcher.ts";

const toUrl = (program: string) =>
  `data:text/javascript,${encodeURIComponent(program)}`;

const transport = (channel: string) =>
  `${channel}
const watchParent = () => new Worker("${
    toUrl(watcherProgram())
  }", { type: "module" });

// Deno looks a bare name up in a package.json only for an importer that is a file.
async function load(specifier) {
  if (URL.canParse(specifier) || !Deno.mainModule.startsWith("file:")) return import(specifier);
  const { Module } = await import("node:module");
  const { fileURLToPath } = await import("node:url");
  const importer = new Module("");
  importer._compile("module.exports = (name) => import(name);", fileURLToPath(Deno.mainModule));
  return importer.exports(specifier);
}
`;

/** Starts a child that loads `specifier`. */
export function spawnDeno(
  deno: DenoApi,
  specifier: string,
  events: ChildEvents,
): Child {
  function argsFor(channel: string): string[] {
    const program = childProgram(specifier, transport(channel));
    const url = toUrl(`${program}\nawait new Promise(() => {});`);
    // With `run` first, `node:child_process` adds no permissions of its own.
    return [
      "run",
      "--quiet",
      "--no-prompt",
      ...denoFlags(deno, specifier),
      ...denoEntry(deno, specifier, url),
    ];
  }
  // IPC is private, and three times as fast with large values. But it must read the
  // whole environment to pass it on, and older versions send only JSON over it.
  if (!isAtLeast(deno, 2, 9) || !isGranted(deno, "env")) {
    return spawnWithStdio(deno, argsFor, events);
  }
  const options = { detached: HAS_GROUPS, hasLifeline: false };
  return spawnWithIpc(argsFor(IPC_SOURCE), options, events);
}
