// `runServices` finishes its shutdown beside other programs: a `tee` that Ctrl-C
// kills first, and a command that execa is running.

import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { interrupt, pressCtrlC } from "./_interrupt.js";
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

/** The exit code of an interrupted program, and what it has recorded. */
async function outcomeOf(commandLine, cwd, send) {
  writeFileSync(join(cwd, "record"), "");
  const { code } = await interrupt(commandLine, { cwd }, send);
  return [code, readFileSync(join(cwd, "record"), "utf8")];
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
    const piped = await outcomeOf(
      ["bash", "-c", pipeline, "bash", ...runtime, "logger.js"],
      cwd,
      pressCtrlC,
    );
    const commanded = await outcomeOf(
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
