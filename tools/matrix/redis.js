// The Redis store keeps its promises on a real server, through each client.

import { cpSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../_commands.js";
import { buildRelease } from "../_release.js";
import {
  copyAsJavaScript,
  lend,
  newProject,
  runTests,
  TOOLS,
} from "./_projects.js";

/** @param {import("./run.js").Setting} setting */
export function check({ temp, tarball, runtimes }) {
  const cwd = newProject(join(temp, "redis"), [tarball]);
  cpSync(join(ROOT, "tools", "matrix", "redis"), cwd, { recursive: true });
  cpSync(join(ROOT, "tools", "_redis.js"), join(cwd, "_redis.js"));
  copyAsJavaScript("tests", cwd, (path) => path === "tests/_creeping.ts");
  buildRelease(join(cwd, "release"));
  for (const name of ["ioredis", "ioredis-5", "redis"]) lend(cwd, name, TOOLS);
  lend(cwd, "fast-check");
  runTests(runtimes, cwd, ["clients_test.js", "drops_test.js"]);
  for (
    const files of [
      ["quotas_test.js", "outages_test.js", "cluster_test.js"],
      ["usage_test.js", "line_test.js", "deploy_test.js", "keys_test.js"],
      ["caps_test.js", "outage_properties_test.js"],
      ["corrections_test.js", "pauses_test.js", "stored_test.js"],
    ]
  ) runTests({ oldestNode: runtimes.oldestNode }, cwd, files);
}
