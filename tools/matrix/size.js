// What a user's bundler makes of the package, minified and gzipped.

import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { buildSync } from "esbuild";

const BUDGETS = [
  { exports: "{ SimpleTimeLimiter }", limit: 4 * 1024, without: /STARTING/ },
  { exports: "*", limit: 12 * 1024, without: /node:|maxSteps/ },
];

/** @param {import("./run.js").Setting} setting */
export function check({ app }) {
  for (const { exports, limit, without } of BUDGETS) {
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
    console.log(`export ${exports}: ${bytes} bytes, of ${limit}`);
    assert.doesNotMatch(text, without);
    assert.ok(bytes <= limit, "Over its budget");
  }
}
