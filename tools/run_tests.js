// `npm test`: the tests and doc examples, on a machine that reaches only npm.
// Arguments go on to `deno test`.

import { spawnSync } from "node:child_process";
import process from "node:process";
import { denoPath, ROOT } from "./_commands.js";

console.log(
  "Leaving out tests/std/, which needs @std/async and @std/testing from JSR. " +
    "`deno task test` runs it.",
);
const { status } = spawnSync(denoPath(), [
  "test",
  "--allow-all",
  "--doc",
  "--import-map=tools/import_map.json",
  "--ignore=tests/std,tools/matrix,bench,dist,coverage,node_modules",
  ...process.argv.slice(2),
], {
  cwd: ROOT,
  stdio: "inherit",
  env: { ...process.env, BELAY_NPM_ONLY: "1" },
});
process.exit(status ?? 1);
