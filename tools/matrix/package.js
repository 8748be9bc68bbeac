// The two packages hold what they should, and pass their linters.

import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { spawnSync } from "node:child_process";
import process from "node:process";
import { readJson, ROOT, run } from "../_commands.js";
import { SOURCE_FOLDERS } from "../_layout.js";
import { TOOLS } from "./_projects.js";

/** @param {import("./run.js").Setting} setting */
export function check({ tarball, app, runtimes }) {
  run(join(TOOLS, ".bin", "publint"), ["--strict", tarball]);
  run(join(TOOLS, ".bin", "attw"), [tarball]);
  const packed = readdirSync(join(app, "node_modules", "@belay", "concurrent"));
  assert.deepEqual(packed.sort(), [
    "LICENSE",
    "README.md",
    "dist",
    "package.json",
  ]);

  // Linted together, one entry's exports would hide what another lacks.
  for (const entry of Object.values(readJson("deno.json").exports)) {
    run(runtimes.deno, ["doc", "--lint", entry]);
  }
  const { status, stderr } = spawnSync(runtimes.deno, [
    "publish",
    "--dry-run",
    "--allow-dirty",
  ], {
    cwd: ROOT,
    encoding: "utf8",
    env: { ...process.env, NO_COLOR: "1" },
    timeout: 120_000,
  });
  assert.equal(status, 0, stderr);
  assert.doesNotMatch(stderr, /warning/i);
  const files = [...stderr.matchAll(/^ +file:\/\/(\S+) \(/gm)].map(([, path]) =>
    decodeURI(path).slice(ROOT.length)
  );
  const belongs = (path) =>
    ["LICENSE", "README.md", "deno.json", "mod.ts"].includes(path) ||
    SOURCE_FOLDERS.includes(path.split("/")[0]) && /(?<!_test)\.ts$/.test(path);
  assert.ok(files.includes("mod.ts"), stderr);
  assert.deepEqual(files.filter((path) => !belongs(path)), []);
  console.log(`JSR would get ${files.length} files`);
}
