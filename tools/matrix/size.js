// What a user's bundler makes of the package, minified and gzipped.

import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { buildSync } from "esbuild";

// `ceiling` stands where a target is not met, and keeps the bundle from growing.
const BUDGETS = [
  { exports: "{ SimpleTimeLimiter }", target: 4 * 1024, without: /STARTING/ },
  {
    exports: "*",
    target: 12 * 1024,
    ceiling: 13_750,
    without: /node:|maxSteps/,
  },
];

/** @param {import("./run.js").Setting} setting */
export function check({ app }) {
  for (const { exports, target, ceiling = target, without } of BUDGETS) {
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
    const verdict = bytes <= target ? "meets" : "MISSES";
    console.log(
      `export ${exports}: ${bytes} bytes; ${verdict} its target of ${target}`,
    );
    assert.doesNotMatch(text, without);
    assert.ok(bytes <= ceiling, `Over ${ceiling} bytes`);
  }
}
