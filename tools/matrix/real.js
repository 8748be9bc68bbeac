// The tests in real/ pass on every runtime. They use other people's packages,
// where the suite has fakes.

import { cpSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { transformSync } from "esbuild";
import { readJson, ROOT } from "../_commands.js";
import { exampleWith } from "./_manual.js";
import {
  copyAsJavaScript,
  lend,
  newProject,
  runTests,
  TOOLS,
} from "./_projects.js";

/** The manual's example of reading files, as a module that exports its sources. */
function sourcesOfManual() {
  const code = exampleWith("docs/maps.md", '"node:fs"');
  const [sources] = code.split(/^for /m); // The loop after them only tries them out.
  return transformSync(sources.replace(/^const /gm, "export const "), {
    loader: "ts",
  }).code;
}

/** @param {import("./run.js").Setting} setting */
export function check({ temp, tarball, runtimes }) {
  const cwd = newProject(join(temp, "real"), [tarball]);
  const folder = join(ROOT, "tools", "matrix", "real");
  cpSync(folder, cwd, { recursive: true });
  copyAsJavaScript("tests", cwd, (path) => path === "tests/_throttling.ts");
  writeFileSync(join(cwd, "manual.js"), sourcesOfManual());
  for (
    const name of Object.keys(
      readJson("tools/matrix/package.json").devDependencies,
    )
  ) lend(cwd, name, TOOLS);
  lend(cwd, "csv-parse");
  runTests(
    runtimes,
    cwd,
    readdirSync(folder).filter((name) => name.endsWith("_test.js")),
  );
}
