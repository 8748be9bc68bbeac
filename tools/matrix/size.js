// What a user's bundler makes of the package, minified and gzipped.

import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { buildSync } from "esbuild";

/** Text that only one part of the library has, and so shows that it was bundled. */
const MARKS = {
  services: /STARTING/,
  tasks: /left behind/,
  limiter: /maxQueued/,
  maps: /onSkipped/,
  upstream: /retryBudget/,
  watch: /No task is in progress/,
  redis: /cmsgpack/,
  fakes: /maxSteps/,
  node: /from ?"node:/,
};

const KB = 1024;

/** Each import, the only parts that it may bring along, and its budget if any. */
const IMPORTS = [
  { exports: "{ SimpleTimeLimiter }", parts: [], budget: 12 * KB },
  { exports: "{ RateLimiter }", parts: [] },
  { exports: "{ retry }", parts: ["tasks"], budget: 12 * KB },
  {
    exports: "{ ConcurrencyLimiter }",
    parts: ["tasks", "limiter"],
    budget: 12 * KB,
  },
  { exports: "{ taskScope }", parts: ["tasks"] },
  { exports: "{ forEachConcurrent }", parts: ["tasks", "maps"] },
  { exports: "{ Upstream }", parts: ["tasks", "limiter", "upstream"] },
  {
    exports: "{ createService, runServices, ServiceManager }",
    parts: ["services", "tasks"],
  },
  { exports: "{ redisStore }", entry: "/upstream/redis", parts: ["redis"] },
  {
    exports: "*",
    parts: ["services", "tasks", "limiter", "maps", "upstream", "watch"],
  },
];

/** @param {import("./run.js").Setting} setting */
export function check({ app }) {
  for (const { exports, entry = "", parts, budget = Infinity } of IMPORTS) {
    const [{ text }] = buildSync({
      stdin: {
        contents: `export ${exports} from "@belay/concurrent${entry}";`,
        resolveDir: app,
      },
      bundle: true,
      minify: true,
      format: "esm",
      write: false,
    }).outputFiles;
    const bytes = gzipSync(text, { level: 9 }).length;
    console.log(`export ${exports}: ${bytes} bytes`);
    assert.deepEqual(
      Object.keys(MARKS).filter((part) => MARKS[part].test(text)),
      parts,
    );
    assert.ok(bytes <= budget, `Over ${budget} bytes`);
  }
}
