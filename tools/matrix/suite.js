// The test suite passes on every runtime, against the files of the npm package.
// The few tests that import an internal file, which the package has bundled, run
// against the sources instead, each compiled on its own.

import { cpSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { readJson, ROOT } from "../_commands.js";
import { LEFT_OUT, SOURCE_FOLDERS } from "../_layout.js";
import { copyAsJavaScript, lend, runTests } from "./_projects.js";

/** This test reads the checkout, which is not there beside the package. */
const PROJECT_TEST = "tests/project_test.ts";
const isLeftOut = (path) =>
  path === PROJECT_TEST ||
  LEFT_OUT.some((folder) => path.startsWith(`${folder}/`));
const isTest = (path) => /_test\.[jt]s$/.test(path);

/** Lays the tests out in `cwd`, around a library that is there already. */
function addTests(cwd) {
  const { name, exports } = readJson("deno.json");
  const manifest = {
    name,
    type: "module",
    exports,
    imports: { "#assert": "./tools/assert.js" },
  };
  writeFileSync(
    join(cwd, "package.json"),
    JSON.stringify(manifest).replaceAll('.ts"', '.js"'),
  );
  for (const name of ["fast-check", "promises-aplus-tests"]) lend(cwd, name);
  const files = [
    ...SOURCE_FOLDERS.flatMap((folder) =>
      copyAsJavaScript(folder, cwd, isTest)
    ),
    ...["tests", "examples"].flatMap((folder) =>
      copyAsJavaScript(folder, cwd, (path) => !isLeftOut(path))
    ),
    ...copyAsJavaScript("tools", cwd, (path) => /^tools.assert/.test(path)),
  ];
  for (const path of files.filter((path) => path.endsWith(".js"))) {
    const text = readFileSync(join(cwd, path), "utf8");
    writeFileSync(join(cwd, path), text.replace('"@std/assert"', '"#assert"'));
  }
  return files.filter(isTest);
}

/** Whether a test imports a file that is not in `cwd`. */
function needsSources(cwd, path) {
  const imports = readFileSync(join(cwd, path), "utf8").matchAll(
    / from "(\.[^"]*)"/g,
  );
  return [...imports].some(([, target]) =>
    !existsSync(join(cwd, path, "..", target))
  );
}

/**
 * Lays the suite out in a new `folder`, and runs it there.
 *
 * @param {string} folder
 * @param {string} app A project that has installed the package.
 * @param {Record<string, string>} runtimes
 * @param {string[]} [denoFlags]
 */
function runSuite(folder, app, runtimes, denoFlags) {
  const bundled = join(folder, "bundled");
  const unbundled = join(folder, "unbundled");
  cpSync(join(app, "node_modules", "@belay", "concurrent", "dist"), bundled, {
    recursive: true,
  });
  for (const name of SOURCE_FOLDERS) {
    copyAsJavaScript(name, unbundled, (path) => !isTest(path));
  }
  writeFileSync(
    join(unbundled, "mod.js"),
    readFileSync(join(ROOT, "mod.ts"), "utf8").replaceAll('.ts"', '.js"'),
  );
  addTests(unbundled);
  const tests = addTests(bundled);
  const internal = tests.filter((path) => needsSources(bundled, path));
  const external = tests.filter((path) => !internal.includes(path));
  runTests(runtimes, unbundled, internal, denoFlags);
  runTests(runtimes, bundled, external, denoFlags);
}

/** @param {import("./run.js").Setting} setting */
export function check({ temp, app, runtimes, oldestDeno }) {
  runSuite(join(temp, "suite"), app, runtimes, [
    "--sanitize-ops",
    "--sanitize-resources",
  ]);
  // That release has no such flags, and its sanitizers are on by default. It needs a
  // folder of its own, because neither it nor the processes that its tests start can
  // read the lockfile that the current Deno leaves behind.
  console.log("On Deno's long-term release:");
  runSuite(join(temp, "suite-lts"), app, { deno: oldestDeno });
}
