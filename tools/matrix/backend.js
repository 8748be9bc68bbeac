// The example of a back end passes its tests, on Fastify and a real PostgreSQL.

import { run } from "../_commands.js";
import { installExample } from "./_projects.js";

/** @param {import("./run.js").Setting} setting */
export function check(setting) {
  const cwd = installExample("backend", setting);
  run("npm", ["test"], { cwd });
  run(setting.runtimes.currentNode, [
    "--test",
    "dist/backend.check.js",
    "dist/cursor.check.js",
  ], { cwd });
}
