// The Redis store keeps its promises on a real server, through each client.

import { cpSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../_commands.js";
import { lend, newProject, runTests, TOOLS } from "./_projects.js";

/** @param {import("./run.js").Setting} setting */
export function check({ temp, tarball, runtimes }) {
  const cwd = newProject(join(temp, "redis"), [tarball]);
  cpSync(join(ROOT, "tools", "matrix", "redis"), cwd, { recursive: true });
  cpSync(join(ROOT, "tools", "_redis.js"), join(cwd, "_redis.js"));
  for (const name of ["ioredis", "redis"]) lend(cwd, name, TOOLS);
  lend(cwd, "fast-check");
  runTests(runtimes, cwd, ["clients_test.js"]);
  runTests({ oldestNode: runtimes.oldestNode }, cwd, [
    "quotas_test.js",
    "outages_test.js",
    "cluster_test.js",
  ]);
}
