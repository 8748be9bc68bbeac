// `require` works everywhere, and gives the same copy as `import` where it can.
// Where it cannot, the two copies know each other's errors and drains.

import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { CAPTURE, ROOT, run } from "../_commands.js";

/** @param {import("./run.js").Setting} setting */
export function check({ app, runtimes, earlyNode }) {
  cpSync(
    join(ROOT, "tools", "matrix", "consumer", "copies.cjs"),
    join(app, "copies.cjs"),
  );
  const copies = (command, ...args) =>
    run(command, [...args, "copies.cjs"], { ...CAPTURE, cwd: app }).trim();
  assert.deepEqual([
    copies(runtimes.oldestNode),
    copies(runtimes.currentNode),
    copies(runtimes.bun),
    copies(runtimes.deno, "run", "--allow-all"),
    copies(earlyNode),
  ], ["one copy", "one copy", "one copy", "one copy", "two copies"]);
  console.log("Every entry can be required");
}
