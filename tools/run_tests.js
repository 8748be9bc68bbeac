// `npm test`: the tests and doc examples, on a machine that reaches only npm.
// Arguments go on to `deno test`; name files or folders to run only those.

import { spawnSync } from "node:child_process";
import { availableParallelism } from "node:os";
import process from "node:process";
import { denoPath, ROOT } from "./_commands.js";
import { JSR_TESTS, LEFT_OUT } from "./_layout.js";

console.log(
  `Leaving out ${JSR_TESTS}/, which needs @std/async and @std/testing from JSR. ` +
    "`deno task test` runs it.",
);
const { status } = spawnSync(denoPath(), [
  "test",
  "--allow-all",
  "--doc",
  "--parallel",
  "--import-map=tools/import_map.json",
  // This flag replaces the exclusions of deno.json, so the list repeats them.
  `--ignore=${LEFT_OUT.join(",")}`,
  ...process.argv.slice(2),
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
process.exit(status ?? 1);
