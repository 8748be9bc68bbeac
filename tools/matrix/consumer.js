// A user's program compiles and runs from each way of installing the library.

import { cpSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { readJson, ROOT, run } from "../_commands.js";
import { lend, newProject } from "./_projects.js";

const PROGRAM = join(ROOT, "tools", "matrix", "consumer", "main.ts");

// A usual Node set-up: no DOM, no `esnext`, and the package's types checked too.
const compilerOptions = {
  strict: true,
  target: "es2022",
  lib: ["es2023"],
  module: "nodenext",
  types: ["node"],
  skipLibCheck: false,
};

/** @param {import("./run.js").Setting} setting */
export function check({ temp, app, runtimes }) {
  // This takes the last commit, not the working tree.
  const fromGit = newProject(
    join(temp, "git"),
    ["--allow-git=root", `git+${pathToFileURL(join(ROOT, ".git"))}`],
  );
  const { name, exports } = readJson("deno.json");
  const requireAll = Object.keys(exports).map((entry) =>
    `require("${name}${entry.slice(1)}");`
  ).join("");

  for (const cwd of [app, fromGit]) {
    cpSync(PROGRAM, join(cwd, "main.ts"));
    lend(cwd, "@types/node");
    writeFileSync(
      join(cwd, "tsconfig.json"),
      JSON.stringify({ compilerOptions, files: ["main.ts"] }),
    );
    run(join(ROOT, "node_modules", ".bin", "tsc"), [], { cwd });
    for (const node of [runtimes.oldestNode, runtimes.currentNode]) {
      run(node, ["main.js"], { cwd });
      run(node, ["--input-type=commonjs", "--eval", requireAll], { cwd });
    }
    run(runtimes.bun, ["main.js"], { cwd });
  }

  const cwd = join(temp, "deno");
  mkdirSync(cwd);
  cpSync(PROGRAM, join(cwd, "main.ts"));
  writeFileSync(
    join(cwd, "deno.json"),
    JSON.stringify({ links: [ROOT], lock: false }),
  );
  run(runtimes.deno, ["run", "--check", "--allow-run", "main.ts"], { cwd });
}
