// The last release, for the checks and benchmarks that run beside it.

import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { ROOT, run } from "./_commands.js";

/** The commit of the last release. */
export const RELEASE = "4096ac5";

/**
 * Puts a release's files into `folder`, and builds its `dist/`.
 *
 * @param {string} folder It is left alone if it has been built before.
 * @param {string} commit The release's commit. Default: the last release's.
 */
export function buildRelease(folder, commit = RELEASE) {
  if (existsSync(join(folder, "dist", "mod.d.ts"))) return folder;
  const isThere = spawnSync("git", ["cat-file", "-e", commit], { cwd: ROOT });
  if (isThere.status !== 0) run("git", ["fetch", "--quiet", "--unshallow"]);
  mkdirSync(folder, { recursive: true });
  const archive = join(folder, "release.tar");
  run("git", ["archive", `--output=${archive}`, commit]);
  run("tar", ["-xf", archive], { cwd: folder });
  const modules = join(folder, "node_modules");
  symlinkSync(join(ROOT, "node_modules"), modules, "junction");
  run(process.execPath, ["tools/build.js"], { cwd: folder });
  return folder;
}
