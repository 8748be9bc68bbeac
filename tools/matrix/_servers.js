// Starts the programs that the checks of HTTP servers talk to.

import assert from "node:assert/strict";
import { basename } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { startProgram } from "./_projects.js";

/**
 * Starts a script, and waits until it prints a line that ends in `port 1234`.
 *
 * @param {string} command A runtime's executable.
 * @param {string[]} args The script and its arguments.
 * @param {string} cwd
 */
export async function startServer(command, args, cwd) {
  const isDeno = basename(command).startsWith("deno");
  const flags = isDeno ? ["run", "--allow-all", "--no-lock"] : [];
  const server = startProgram([...flags, ...args], { cwd, command });
  const { output } = server;
  async function until(condition) {
    for (const end = Date.now() + 60_000; !condition(); await sleep(5)) {
      assert.ok(
        Date.now() < end,
        `Still false: ${condition}\n${output.stdout}${output.stderr}`,
      );
    }
  }
  async function prints(pattern) {
    await until(() => pattern.test(output.stdout));
    return pattern.exec(output.stdout)[1];
  }
  const origin = `http://127.0.0.1:${await prints(/port (\d+)\n/)}`;
  return { ...server, origin, until, prints };
}
