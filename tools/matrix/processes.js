// `runServices` finishes its shutdown beside other programs: a `tee` that Ctrl-C
// kills first, and a command that execa is running.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { lend, newProject, TOOLS } from "./_projects.js";

const LOGGER = `
import { appendFileSync } from "node:fs";
import { createService, runServices, ServiceManager, sleep } from "@belay/concurrent";
const stop = (name) => () => sleep(100).then(() => appendFileSync("record", name + " "));
const [db, web] = ["db", "web"].map((name) => createService({ name, stop: stop(name) }));
const manager = new ServiceManager([db, web], { dependencies: [[web, [db]]] });
manager.addListener({ healthy: () => console.log("ready") });
await runServices(manager, { onEvent: ({ message }) => console.log(message) });`;

// The command ends only once the drain has begun.
const COMMANDER = `
import { appendFileSync, writeFileSync } from "node:fs";
import { createService, runServices, ServiceManager } from "@belay/concurrent";
import { execa } from "execa";
const worker = createService({
  async run({ signal }) {
    signal.onabort = () => writeFileSync("record", "drain ");
    const command = execa("sh", ["-c", "until [ -s record ]; do sleep 0.1; done; echo done"]);
    console.log("ready");
    appendFileSync("record", (await command).stdout);
  },
});
await runServices(new ServiceManager([worker]));`;

/** Runs a command in a process group of its own, and calls `send` once it is ready. */
async function interrupt([command, ...args], cwd, send) {
  writeFileSync(join(cwd, "record"), "");
  const child = spawn(command, args, {
    cwd,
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
  return [code ?? signal, readFileSync(join(cwd, "record"), "utf8")];
}

/** @param {import("./run.js").Setting} setting */
export async function check({ temp, tarball, runtimes, oldestDeno }) {
  const cwd = newProject(join(temp, "processes"), [tarball]);
  lend(cwd, "execa", TOOLS);
  writeFileSync(join(cwd, "logger.js"), LOGGER);
  writeFileSync(join(cwd, "commander.js"), COMMANDER);
  const all = Object.entries({ ...runtimes, oldestDeno });
  for (const [name, path] of all) {
    const runtime = /deno/i.test(name)
      ? [path, "run", "--quiet", "--no-lock", "--allow-all"]
      : [path];
    const pipeline = 'trap : INT; "$@" 2>&1 | tee; ' +
      'exit "${PIPESTATUS[0]}"';
    const piped = await interrupt(
      ["bash", "-c", pipeline, "bash", ...runtime, "logger.js"],
      cwd,
      (pid) => process.kill(-pid, "SIGINT"),
    );
    const commanded = await interrupt(
      [...runtime, "commander.js"],
      cwd,
      (pid) => process.kill(pid, "SIGTERM"),
    );
    assert.deepEqual({ name, piped, commanded }, {
      name,
      piped: [0, "web db "],
      commanded: [0, "drain done"],
    });
  }
  console.log(`The shutdown finished on ${all.length} runtimes`);
}
