// The test suite passes on every runtime, against the files of the npm package.

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { readJson, ROOT } from "../_commands.js";
import { copyAsJavaScript, lend } from "./_projects.js";

// These need JSR or the sources; `npm test` and `deno task test` run them.
const LEFT_OUT = /^tests.(std|project_test)/;

/** @param {import("./run.js").Setting} setting */
export function check({ temp, app, runtimes }) {
  const cwd = join(temp, "suite");
  cpSync(join(app, "node_modules", "@belay", "concurrent", "dist"), cwd, {
    recursive: true,
  });
  const { name, exports } = readJson("package.json");
  const manifest = JSON.stringify({
    name,
    type: "module",
    exports,
    imports: { "#assert": "./tools/assert.js" },
  });
  writeFileSync(
    join(cwd, "package.json"),
    manifest.replaceAll("./dist/", "./"),
  );
  for (const name of ["fast-check", "promises-aplus-tests"]) lend(cwd, name);
  cpSync(
    join(ROOT, "tools", "matrix", "consumer", "runner.js"),
    join(cwd, "runner.js"),
  );

  const files = [
    ...["core", "future", "service", "testing", "timelimit"].flatMap((folder) =>
      copyAsJavaScript(folder, cwd, (path) => path.endsWith("_test.ts"))
    ),
    ...copyAsJavaScript("tests", cwd, (path) => !LEFT_OUT.test(path)),
    ...copyAsJavaScript("tools", cwd, (path) => /^tools.assert/.test(path)),
    ...copyAsJavaScript("examples", cwd),
  ];
  for (const path of files.filter((path) => path.endsWith(".js"))) {
    const text = readFileSync(join(cwd, path), "utf8");
    writeFileSync(join(cwd, path), text.replace('"@std/assert"', '"#assert"'));
  }

  const tests = files.filter((path) => path.endsWith("_test.js"));
  const denoTest = [
    "test",
    "--allow-all",
    "--no-check",
    "--reporter=dot",
    "--sanitize-ops",
    "--sanitize-resources",
  ];
  const env = { ...process.env, BELAY_NPM_ONLY: "1" };
  const failed = Object.keys(runtimes).filter((name) => {
    console.log(`${name}:`);
    const args = [...name === "deno" ? denoTest : ["runner.js"], ...tests];
    const options = { cwd, env, stdio: "inherit", timeout: 600_000 };
    return spawnSync(runtimes[name], args, options).status !== 0;
  });
  assert.deepEqual(failed, []);
}
