// Sends a real signal to a program, once the program is ready for it.

import { spawn } from "node:child_process";
import { once } from "node:events";
import process from "node:process";

/** Sends SIGINT to a whole process group, as a terminal does on Ctrl-C. */
export const pressCtrlC = (pid) => process.kill(-pid, "SIGINT");

/**
 * Runs a command in a process group of its own. It is killed after a minute.
 *
 * @param {string[]} commandLine
 * @param {{ cwd: string, env?: Record<string, string> }} options
 * @param {(pid: number) => void} send Is called once it has printed "ready".
 */
export async function interrupt([command, ...args], options, send) {
  const child = spawn(command, args, {
    ...options,
    detached: true,
    stdio: ["ignore", "pipe", "inherit"],
  });
  const guard = setTimeout(() => process.kill(-child.pid, "SIGKILL"), 60_000);
  let output = "";
  child.stdout.on("data", (text) => {
    const wasReady = output.includes("ready\n");
    output += text;
    if (!wasReady && output.includes("ready\n")) send(child.pid);
  });
  const [code, signal] = await once(child, "close");
  clearTimeout(guard);
  return { code: code ?? signal, output };
}
