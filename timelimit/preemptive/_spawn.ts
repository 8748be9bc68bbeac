import process from "node:process";
import type { Child, ChildEvents } from "./_child.ts";
import { denoApi } from "./_deno_api.ts";
import { spawnDeno } from "./_spawn_deno.ts";
import { spawnNode } from "./_spawn_node.ts";

// A child that is spinning cannot notice that its parent has gone.
const living = new Set<Child>();
const killAll = () => living.forEach((child) => child.kill());

/** Starts a child that loads `specifier`, and ends with this process at last. */
export function spawnChild(specifier: string, events: ChildEvents): Child {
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
