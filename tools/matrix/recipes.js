// The recipes of the manual handle failures, hangs and stops on every runtime. The tests in
// recipes/ import each one as it stands in docs/recipes.md.

import { cpSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { transformSync } from "esbuild";
import { ROOT } from "../_commands.js";
import { exampleWith } from "./_manual.js";
import { newProject, runTests } from "./_projects.js";

/** For each module, a text that only its recipe has, and the names to export. */
const RECIPES = {
  "command.js": ["spawn(", ""],
  "webhooks.js": ["function deliver", "deliver, webhooks"],
  "nightly.js": ["class Nightly", "Nightly"],
  "readiness.js": ["function readinessCheck", "readinessCheck"],
};

/** @param {import("./run.js").Setting} setting */
export function check({ temp, tarball, runtimes, oldestDeno }) {
  const cwd = newProject(join(temp, "recipes"), [tarball]);
  const folder = join(ROOT, "tools", "matrix", "recipes");
  cpSync(folder, cwd, { recursive: true });

  for (const [file, [mark, names]] of Object.entries(RECIPES)) {
    const code = exampleWith("docs/recipes.md", mark);
    const source = `${code}export { ${names} };`;
    const options = { loader: "ts", target: "node20" };
    writeFileSync(join(cwd, file), transformSync(source, options).code);
  }

  const tests = readdirSync(folder).filter((name) => name.endsWith("_test.js"));
  // That release cannot start a process group, nor read a newer Deno's lockfile.
  const portable = tests.filter((name) => name !== "command_test.js");
  const { TZ } = process.env;
  process.env.TZ = "Europe/Helsinki";
  try {
    runTests({ deno: oldestDeno }, cwd, portable);
    runTests(runtimes, cwd, tests);
  } finally {
    if (TZ === undefined) delete process.env.TZ;
    else process.env.TZ = TZ;
  }
}
