// A program that is compiled to one executable gets one clear error from an
// isolated call, and does not start itself again.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { buildSync } from "esbuild";
import { CAPTURE, run } from "../_commands.js";

// If the check under test ever fails, the second process must not start a third.
const PROGRAM = `
import process from "node:process";
import { newIsolatedProxy } from "@belay/concurrent/timelimit/preemptive";
if (process.env.STARTED) process.exit(7);
process.env.STARTED = "1";
newIsolatedProxy("data:text/javascript,", 1000).f().catch((error) => console.log(error.message));`;

/** @param {import("./run.js").Setting} setting */
export function check({ app, runtimes }) {
  const options = { ...CAPTURE, cwd: app, timeout: 120_000 };
  buildSync({
    stdin: { contents: PROGRAM, resolveDir: app },
    bundle: true,
    platform: "node",
    outfile: join(app, "packaged.cjs"),
  });
  writeFileSync(
    join(app, "sea.json"),
    JSON.stringify({
      main: "packaged.cjs",
      output: "by_node",
      disableExperimentalSEAWarning: true,
    }),
  );
  run(
    runtimes.bun,
    ["build", "--compile", "packaged.cjs", "--outfile=by_bun"],
    options,
  );
  run(runtimes.currentNode, ["--build-sea", "sea.json"], options);
  for (const name of ["by_bun", "by_node"]) {
    assert.match(
      run(join(app, name), [], options),
      /^Cannot start a process for f: .*a compiled program.*\n$/,
    );
  }
  console.log("Bun's and Node's executables each gave the error");
}
