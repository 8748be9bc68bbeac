import process from "node:process";
import { builtin } from "../../core/_host.ts";
import type { Child, ChildEvents } from "./_child.ts";
import { denoApi } from "./_deno_api.ts";
import { spawnDeno } from "./_spawn_deno.ts";
import { spawnNode } from "./_spawn_node.ts";

/** Whether this executable runs one program, whatever its arguments. */
function isPackaged(): boolean {
  const deno = denoApi();
  if (deno) return deno.build.standalone === true;
  const { Bun: bun } = globalThis as { Bun?: { main: string } };
  if (bun) return /^(\/\$bunfs|B:[\\/]~BUN)[\\/]/.test(bun.main);
  return "electron" in process.versions && !process.env.ELECTRON_RUN_AS_NODE ||
    builtin<{ isSea(): boolean }>("node:sea")?.isSea() === true;
}

// On an orderly exit, the parent kills its children. That is quicker than a
// child's own watcher, and it covers a child that may not start a watcher.
const living = new Set<Child>();
const killAll = () => living.forEach((child) => child.kill());

/**
 * Starts a child that loads `specifier`, and that does not outlive this
 * process.
 */
export function spawnChild(specifier: string, events: ChildEvents): Child {
  if (isPackaged()) {
    throw new Error(
      "a compiled program, or an Electron app, has no runtime's executable to start",
    );
  }
  const tracked: ChildEvents = {
    onMessage: events.onMessage,
    onExit(how) {
      living.delete(child);
      if (living.size === 0) process.off("exit", killAll);
      events.onExit(how);
    },
  };
  const deno = denoApi();
  const child = deno
    ? spawnDeno(deno, specifier, tracked)
    : spawnNode(specifier, tracked);
  if (living.size === 0) process.on("exit", killAll);
  living.add(child);
  return child;
}
