// `deno test` starts an isolate for each test file and each doc example, at a
// third of a second apiece. This gathers them into a few modules.

import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { listFiles, ROOT } from "./_commands.js";
import { findExamples } from "./_examples.js";

const FOLDERS = [
  "core",
  "docs",
  "examples",
  "future",
  "service",
  "task",
  "testing",
  "tests",
  "timelimit",
  "tools",
  "upstream",
];
// The first needs JSR, and the others packages of their own.
const LEFT_OUT = /^(tests\/std|examples\/backend|tools\/matrix)\//;
/** A file goes to the first shard that it matches. The slowest start first. */
const SHARDS = [
  /^tests\/leaks/,
  /^timelimit/,
  /^tests\/promises/,
  /^examples\/crawler_/,
  /^examples/,
  /^tests/,
  /^task/,
  /^(service|upstream)/,
  /./,
];

const importOf = (path) => JSON.stringify(pathToFileURL(path));

/**
 * Writes modules that hold every test and doc example into `folder`.
 *
 * @param {string} folder It must be inside the checkout, whose imports they use.
 * @returns {string[]} Their paths.
 */
export function writeShards(folder) {
  const files = ["README.md", "mod.ts", ...FOLDERS.flatMap(listFiles)]
    .filter((path) => /\.(md|ts)$/.test(path) && !LEFT_OUT.test(path)).sort();
  const examples = findExamples(files.map((path) => (
    { path, text: readFileSync(join(ROOT, path), "utf8") }
  )));
  mkdirSync(folder, { recursive: true });

  const shards = SHARDS.map(() => []);
  for (const path of files.filter((path) => path.endsWith("_test.ts"))) {
    shards[SHARDS.findIndex((pattern) => pattern.test(path))].push(
      `import ${importOf(join(ROOT, path))};`,
    );
  }
  shards.push(
    examples.map(({ name, code }) => {
      const path = join(folder, `${name.replace(/\W/g, "_")}.ts`);
      writeFileSync(path, `${code}export {};\n`);
      return `Deno.test("the example at ${name}", async () => void await import(${
        importOf(path)
      }));`;
    }),
  );
  return shards.map((lines, i) => {
    const path = join(folder, `${i}_shard.ts`);
    writeFileSync(path, lines.join("\n"));
    return path;
  });
}
