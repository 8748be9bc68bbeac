// The example of a user's unit tests passes under `node:test` and Vitest.

import { join } from "node:path";
import { run } from "../_commands.js";
import { copyAsJavaScript, lend, TOOLS } from "./_projects.js";

/** @param {import("./run.js").Setting} setting */
export function check({ app, runtimes }) {
  copyAsJavaScript("examples/quotes", app);
  lend(app, "vitest", TOOLS);
  for (const node of [runtimes.oldestNode, runtimes.currentNode]) {
    run(node, [
      "--test",
      "--test-reporter=dot",
      "examples/quotes/quote_client.node.js",
    ], { cwd: app });
    run(node, [join(TOOLS, "vitest", "vitest.mjs"), "run", "--reporter=dot"], {
      cwd: app,
    });
  }
}
