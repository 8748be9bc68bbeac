// A CommonJS TypeScript project, with nothing set up for the library, compiles
// and passes its tests under Jest.

import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { readJson, ROOT, run } from "../_commands.js";
import { newProject } from "./_projects.js";
import { bundleTests, checkDuration, HOUR_TEST } from "./_virtual_time.js";

const compilerOptions = {
  strict: true,
  module: "commonjs",
  target: "ES2021",
  types: ["jest"],
};

/** On Node 20, Jest's sandbox lacks the symbols of `using`. */
const DISPOSAL = ["dispose", "asyncDispose"]
  .map((name) => `Symbol.${name} ??= Symbol.for("Symbol.${name}");`).join("\n");

/** Runs the tests of virtual time, which need Node's globals and so not jsdom. */
async function checkVirtualTime(cwd, jest, node) {
  const report = join(cwd, "report.json");
  writeFileSync(join(cwd, "time.test.js"), await bundleTests(DISPOSAL, "cjs"));
  run(node, [
    jest,
    "--runInBand",
    "--testTimeout=90000",
    "--json",
    `--outputFile=${report}`,
    "time.test.js",
  ], { cwd, timeout: 300_000 });
  const [{ assertionResults }] =
    JSON.parse(readFileSync(report, "utf8")).testResults;
  checkDuration(
    assertionResults.find(({ title }) => title === HOUR_TEST).duration,
  );
}

/** @param {import("./run.js").Setting} setting */
export async function check({ temp, tarball, runtimes }) {
  for (
    const [name, packages] of Object.entries(
      readJson("tools/matrix/package.json").jestProjects,
    )
  ) {
    const cwd = newProject(join(temp, name), [tarball, ...packages], {
      jest: { preset: "ts-jest" },
    });
    cpSync(join(ROOT, "tools", "matrix", "jest"), cwd, { recursive: true });
    const compile = (options, file) => {
      const config = {
        compilerOptions: { ...compilerOptions, ...options },
        files: [file],
      };
      writeFileSync(join(cwd, "tsconfig.json"), JSON.stringify(config));
      run(join(cwd, "node_modules", ".bin", "tsc"), ["--noEmit"], { cwd });
    };
    // With no other types about, the package's own must bring all that they need.
    compile({ types: [] }, "entries.ts");
    compile({ skipLibCheck: true, esModuleInterop: true }, "belay.spec.ts");

    const jest = join(cwd, "node_modules", "jest", "bin", "jest.js");
    for (const node of [runtimes.oldestNode, runtimes.currentNode]) {
      for (const environment of ["node", "jsdom"]) {
        run(node, [jest, `--env=${environment}`, "--runInBand"], { cwd });
      }
    }
    // Here the timers are fake before the library loads.
    const faked = {
      preset: "ts-jest",
      testEnvironment: "jsdom",
      fakeTimers: { enableGlobally: true },
    };
    run(runtimes.oldestNode, [
      jest,
      `--config=${JSON.stringify(faked)}`,
      "--runInBand",
    ], { cwd });
    await checkVirtualTime(
      cwd,
      jest,
      runtimes[name === "jest29" ? "oldestNode" : "currentNode"],
    );
  }
}
