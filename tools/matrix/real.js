// The tests in real/ pass on every runtime. They use other people's packages,
// where the suite has stand-ins.

import { cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { readJson, ROOT } from "../_commands.js";
import { lend, newProject, runTests, TOOLS } from "./_projects.js";

/** @param {import("./run.js").Setting} setting */
export function check({ temp, tarball, runtimes }) {
  const cwd = newProject(join(temp, "real"), [tarball]);
  const folder = join(ROOT, "tools", "matrix", "real");
  cpSync(folder, cwd, { recursive: true });
  for (
    const name of Object.keys(
      readJson("tools/matrix/package.json").devDependencies,
    )
  ) lend(cwd, name, TOOLS);
  runTests(
    runtimes,
    cwd,
    readdirSync(folder).filter((name) => name.endsWith("_test.js")),
  );
}
