// The example of a back end passes its tests, on Fastify and a real PostgreSQL.

import { cpSync } from "node:fs";
import { basename, join } from "node:path";
import { ROOT, run } from "../_commands.js";

/** @param {import("./run.js").Setting} setting */
export function check({ temp, tarball, runtimes }) {
  const cwd = join(temp, "backend");
  cpSync(join(ROOT, "examples", "backend"), cwd, {
    recursive: true,
    filter: (path) => !["node_modules", "dist"].includes(basename(path)),
  });
  run("npm", ["pkg", "set", `dependencies.@belay/concurrent=file:${tarball}`], {
    cwd,
  });
  run("npm", ["install", "--loglevel=error"], { cwd });
  run("npm", ["test"], { cwd });
  run(runtimes.currentNode, ["--test", "dist/backend.check.js"], { cwd });
}
