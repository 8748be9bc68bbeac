// A CommonJS TypeScript project, with nothing set up for the library, compiles
// and passes its tests under Jest.

import { cpSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { readJson, ROOT, run } from "../_commands.js";
import { newProject } from "./_projects.js";

const compilerOptions = {
  strict: true,
  module: "commonjs",
  target: "ES2021",
  types: ["jest"],
};

/** @param {import("./run.js").Setting} setting */
export function check({ temp, tarball, runtimes }) {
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
  }
}
