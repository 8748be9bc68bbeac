// One Ctrl-C, sent to the process group as a terminal sends it, lets every
// clean-up finish under the launchers that people use.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { interrupt, pressCtrlC } from "./_interrupt.js";
import { newProject } from "./_projects.js";

const PROGRAM = `
import process from "node:process";
import { createService, runServices, ServiceManager, sleep } from "@belay/concurrent";
const stop = (name) => () => sleep(Number(process.env.STOP_MS)).then(() => console.log(name));
const [db, web] = ["db", "web"].map((name) => createService({ stop: stop(name) }));
const manager = new ServiceManager([db, web], { dependencies: [[web, [db]]] });
// Deno's watcher listens for Ctrl-C only once the program has first waited.
manager.addListener({ healthy: () => sleep(100).then(() => console.log("ready")) });
const { exitCode } = await runServices(manager);
console.log("exit", exitCode);`;

/** @param {import("./run.js").Setting} setting */
export async function check({ temp, tarball, runtimes }) {
  const { deno, oldestNode, currentNode, bun } = runtimes;
  const scripts = {
    "on-node": "node main.js",
    "on-bun": `${bun} main.js`,
    "on-deno": `${deno} run --allow-env main.js`,
    "on-deno-watch": `${deno} run --quiet --allow-env --watch main.js`,
  };
  const cwd = newProject(join(temp, "launchers"), [tarball], {
    type: "module",
    scripts,
  });
  writeFileSync(join(cwd, "main.js"), PROGRAM);
  const launchers = [
    [oldestNode, "--watch", "main.js"],
    [currentNode, "--watch", "main.js"],
    ["npm", "run", "--silent", "--script-shell=bash", "on-node"],
    [bun, "run", "--silent", "on-bun"],
    [deno, "task", "--quiet", "on-deno"],
    [deno, "run", "--quiet", "--allow-env", "--watch", "main.js"],
    [deno, "run", "--quiet", "--allow-env", "--watch-hmr", "main.js"],
    [deno, "task", "--quiet", "on-deno-watch"],
  ];
  for (const launcher of launchers) {
    // A quick shutdown could be over before the launcher's duplicate signal arrives.
    // Deno's watchers end the process half a second after Ctrl-C.
    const slow = /deno.*watch/.test(launcher.join(" ")) ? "100" : "400";
    for (const STOP_MS of ["0", slow]) {
      const { code, output } = await interrupt(launcher, {
        cwd,
        env: { ...process.env, STOP_MS },
      }, pressCtrlC);
      const lines = output.match(/^(web|db|exit \d)$/gm);
      assert.deepEqual({ launcher, code, lines }, {
        launcher,
        code: 0,
        lines: ["web", "db", "exit 0"],
      });
    }
  }
  console.log(`One Ctrl-C was enough under ${launchers.length} launchers`);
}
