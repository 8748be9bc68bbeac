// `npm run test:matrix`: checks the packed library from outside the checkout.
// Name checks to run only those, as in `npm run test:matrix -- suite size`.

import { mkdtempSync, readdirSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import process from "node:process";
import {
  CAPTURE,
  denoPath,
  install,
  readJson,
  ROOT,
  run,
} from "../_commands.js";

/**
 * What each check is given.
 *
 * @typedef {object} Setting
 * @property {string} temp A folder outside the checkout.
 * @property {string} tarball The output of `npm pack`.
 * @property {string} app A project that has installed the tarball.
 * @property {Record<"deno" | "oldestNode" | "currentNode" | "bun", string>} runtimes
 * @property {string} earlyNode A Node 20 that cannot require an ES module.
 * @property {string} oldestDeno Deno's long-term release.
 */

/** Each other file of this folder is a check, unless its name starts with `_`. */
const CHECKS = readdirSync(join(ROOT, "tools", "matrix"))
  .filter((name) => /^[^_].*\.js$/.test(name) && name !== "run.js")
  .map((name) => basename(name, ".js"));
const chosen = process.argv.length > 2 ? process.argv.slice(2) : CHECKS;
const unknown = chosen.filter((name) => !CHECKS.includes(name));
if (unknown.length > 0) {
  throw new Error(`Cannot run ${unknown}: not among ${CHECKS}`);
}

const executables = { deno: denoPath() };
install(join(ROOT, "tools", "matrix"));
const { newProject } = await import("./_projects.js");
const temp = realpathSync(mkdtempSync(join(tmpdir(), "belay-")));
try {
  for (
    const [name, spec] of Object.entries(
      readJson("tools/matrix/package.json").config,
    )
  ) {
    const [runtime] = spec.split("@");
    const command = runtime === "deno"
      ? [runtime, "eval", "--print", "Deno.execPath()"]
      : [runtime, "--print", "process.execPath"];
    executables[name] = run("npm", [
      "exec",
      "--yes",
      `--package=${spec}`,
      "--",
      ...command,
    ], { ...CAPTURE, cwd: temp }).trim();
  }
  const { earlyNode, oldestDeno, ...runtimes } = executables;
  const packed = run(
    "npm",
    ["pack", "--silent", `--pack-destination=${temp}`],
    CAPTURE,
  );
  const tarball = join(temp, packed.trim());
  const app = newProject(join(temp, "app"), [tarball]);

  for (const name of chosen) {
    console.log(`\n== ${name}`);
    const { check } = await import(`./${name}.js`);
    await check({ temp, tarball, app, runtimes, earlyNode, oldestDeno });
  }
  console.log(`\nThe matrix passed: ${chosen.join(", ")}`);
} finally {
  rmSync(temp, { recursive: true, force: true });
}
