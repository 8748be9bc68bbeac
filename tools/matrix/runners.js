// The examples of docs/testing.md, a user's unit tests and the tests of virtual time
// pass under `Deno.test`, `node:test` and Vitest.

import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { transformSync } from "esbuild";
import { run } from "../_commands.js";
import { examplesOf } from "./_manual.js";
import { copyAsJavaScript, lend, TOOLS } from "./_projects.js";
import { bundleTests, checkDuration, HOUR_TEST } from "./_virtual_time.js";

/** How a test file gets its `test` function, by the file's name. */
const HEADS = {
  "page_test.js": "const { test } = Deno;",
  "page.node.js": 'import { test } from "node:test";',
  "page.spec.js": 'import { test } from "vitest";',
};

/** Writes each example of the page as a module, and for each runner a test of each. */
function addPageTests(app) {
  const folder = join(app, "page");
  mkdirSync(folder);
  copyAsJavaScript("tools", folder, (path) => /^tools.assert\.ts$/.test(path));
  const tests = examplesOf("docs/testing.md").map((source, i) => {
    const { code } = transformSync(
      source.replace('"@std/assert"', '"./tools/assert.js"'),
      { loader: "ts", target: "node20" },
    );
    const name = `example_${i + 1}.js`;
    writeFileSync(join(folder, name), code);
    return `test("${name}", async () => void await import("./${name}"));`;
  });
  for (const [name, head] of Object.entries(HEADS)) {
    writeFileSync(join(folder, name), [head, ...tests].join("\n"));
  }
}

/** Checks how long a JUnit report says that the test of a virtual hour took. */
function checkReport(path) {
  const tag = readFileSync(path, "utf8").match(/<testcase [^>]*>/g)
    .find((tag) => tag.includes(HOUR_TEST));
  checkDuration(1000 * Number(/ time="([^"]+)"/.exec(tag)[1]));
}

/** Runs the tests of virtual time under each runner. The suite has them on Deno too. */
async function checkVirtualTime(app, runtimes) {
  const cwd = join(app, "virtual_time");
  const report = join(cwd, "report.xml");
  mkdirSync(cwd);
  const heads = {
    "time.node.js": 'import { test } from "node:test";',
    "time.spec.js": 'import { expect, test } from "vitest";',
  };
  for (const [name, head] of Object.entries(heads)) {
    writeFileSync(join(cwd, name), await bundleTests(head, "esm"));
  }
  const commands = [[
    "--test",
    "--test-reporter=dot",
    "--test-reporter-destination=stdout",
    "--test-reporter=junit",
    `--test-reporter-destination=${report}`,
    "time.node.js",
  ], [
    join(TOOLS, "vitest", "vitest.mjs"),
    "run",
    "--testTimeout=90000",
    "--reporter=dot",
    "--reporter=junit",
    `--outputFile=${report}`,
  ]];
  for (const node of [runtimes.oldestNode, runtimes.currentNode]) {
    for (const args of commands) {
      run(node, args, { cwd, timeout: 300_000 });
      checkReport(report);
    }
  }
  // Other checks run Vitest in the folder above.
  rmSync(cwd, { recursive: true });
}

/** @param {import("./run.js").Setting} setting */
export async function check({ app, runtimes }) {
  copyAsJavaScript("examples/quotes", app);
  addPageTests(app);
  lend(app, "vitest", TOOLS);
  run(runtimes.deno, [
    "test",
    "--allow-all",
    "--no-check",
    "--sanitize-ops",
    "--sanitize-resources",
    "page/page_test.js",
  ], { cwd: app });
  for (const node of [runtimes.oldestNode, runtimes.currentNode]) {
    run(node, [
      "--test",
      "--test-reporter=dot",
      "examples/quotes/quote_client.node.js",
      "page/page.node.js",
    ], { cwd: app });
    run(node, [join(TOOLS, "vitest", "vitest.mjs"), "run", "--reporter=dot"], {
      cwd: app,
    });
  }
  await checkVirtualTime(app, runtimes);
}
