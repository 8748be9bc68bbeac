// `npm test`: the tests and doc examples, on a machine that reaches only npm.
// Arguments go on to `deno test`; name files or folders to run only those.

import { spawnSync } from "node:child_process";
import { existsSync, rmSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { denoPath, ROOT } from "./_commands.js";
import { writeShards } from "./_shards.js";

console.log(
  "Leaving out tests/std/, which needs @std/async and @std/testing from JSR. " +
    "`deno task test` runs it.",
);
const args = process.argv.slice(2);
const hasPaths = args.some((arg) => existsSync(join(ROOT, arg)));
const folder = join(ROOT, ".shards");
rmSync(folder, { recursive: true, force: true });
const { status } = spawnSync(denoPath(), [
  "test",
  "--allow-all",
  "--parallel",
  "--import-map=tools/import_map.json",
  "--ignore=tests/std,tools/matrix,examples/backend,bench",
  ...hasPaths ? ["--doc"] : writeShards(folder),
  ...args,
], {
  cwd: ROOT,
  stdio: "inherit",
  // Many tests wait for a process or a timer, so there are more jobs than cores.
  env: {
    DENO_JOBS: `${2 * availableParallelism()}`,
    ...process.env,
    BELAY_NPM_ONLY: "1",
  },
});
rmSync(folder, { recursive: true, force: true });
process.exit(status ?? 1);
