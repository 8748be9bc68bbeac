// What a user's bundler makes of the package, minified and gzipped.

import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { buildSync } from "esbuild";

const BUDGETS = [
  {
    exports: "{ SimpleTimeLimiter }",
    budget: 6 * 1024,
    without: /STARTING|maxQueued/,
  },
  { exports: "*", budget: 22 * 1024, without: /from ?"node:|maxSteps/ },
];

/** @param {import("./run.js").Setting} setting */
export function check({ app }) {
  for (const { exports, budget, without } of BUDGETS) {
    const [{ text }] = buildSync({
      stdin: {
        contents: `export ${exports} from "@belay/concurrent";`,
        resolveDir: app,
      },
      bundle: true,
      minify: true,
      format: "esm",
      write: false,
    }).outputFiles;
    const bytes = gzipSync(text, { level: 9 }).length;
    console.log(`export ${exports}: ${bytes} bytes, of a budget of ${budget}`);
    assert.doesNotMatch(text, without);
    assert.ok(bytes <= budget, `Over ${budget} bytes`);
  }
}
