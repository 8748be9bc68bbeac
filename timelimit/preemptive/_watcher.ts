// What keeps a child from outliving its parent.
//
// No hook in the parent covers SIGKILL, a crash or a worker, and a child that is
// spinning cannot check on its parent. So a second thread of the child watches its
// `ppid`, which changes when the parent is gone. On Windows it never changes,
// but there Node and Deno put a child in a job that ends with its parent.

import process from "node:process";

/** How often the watcher looks, in ms. */
const PERIOD = 100;

/**
 * Defines `signalGroup(signal)`, and `die()`, which kills the child together
 * with the programs that it has started. Both need a `process`.
 */
export const DIE_SOURCE = `
function signalGroup(signal) {
  try {
    process.kill(-process.pid, signal);
  } catch {
    // This process leads no group, or may not start programs.
  }
}
function die() {
  signalGroup("SIGKILL");
  process.kill(process.pid, "SIGKILL");
}`;

/**
 * The program of the watcher's thread.
 *
 * @param lifeline A descriptor that closes when the parent's thread ends, which
 * may be long before its process does.
 */
export function watcherProgram(lifeline?: number): string {
  const watchLifeline = lifeline === undefined ? "" : `
  // Bun's sockets cannot take a descriptor, and Node's file streams would block.
  const lifeline = process.versions.bun
    ? (await import("node:fs")).createReadStream("", { fd: ${lifeline} })
    : new (await import("node:net")).Socket({ fd: ${lifeline} });
  lifeline.on("error", () => {}).on("end", die).resume();`;
  return `(async () => {
  // Deno has the same three members, and takes long to load the module.
  const process = globalThis.Deno ?? (await import("node:process")).default;
  ${DIE_SOURCE}
  setInterval(() => process.ppid !== ${process.pid} && die(), ${PERIOD});${watchLifeline}
})();`;
}
