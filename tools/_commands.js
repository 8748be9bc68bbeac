// What the scripts in this folder share. They are plain JavaScript, so that
// Node 20 can run them before anything is installed.

import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

/** The root of the checkout. */
export const ROOT = fileURLToPath(new URL("..", import.meta.url));

/**
 * Runs a command to its end, and throws unless it succeeds.
 *
 * @param {string} command
 * @param {string[]} args
 * @param {import("node:child_process").SpawnSyncOptions} [options]
 * @returns {string} Its output, if `options.stdio` captures that.
 */
export function run(command, args, options = {}) {
  const result = spawnSync(command, args, {
    cwd: ROOT,
    stdio: "inherit",
    encoding: "utf8",
    maxBuffer: Infinity,
    timeout: 15 * 60_000,
    shell: command === "npm" && process.platform === "win32",
    ...options,
  });
  if (result.status === 0) return String(result.stdout);
  const how = result.error ?? result.signal ?? `exit code ${result.status}`;
  throw new Error(`Cannot run ${[command, ...args].join(" ")}: ${how}`);
}

/** Options of {@link run} that capture the command's output. */
export const CAPTURE = { stdio: ["ignore", "pipe", "inherit"] };

/**
 * Installs a folder's npm packages, unless they match its lock file already.
 *
 * @param {string} folder
 */
export function install(folder) {
  const lock = readFileSync(join(folder, "package-lock.json"), "utf8");
  const stamp = join(folder, "node_modules", ".installed-lock");
  if (existsSync(stamp) && readFileSync(stamp, "utf8") === lock) return;
  // Its output goes to stderr, since a caller's stdout may be being parsed.
  run("npm", ["ci", "--ignore-scripts", "--include=dev", "--dry-run=false"], {
    cwd: folder,
    stdio: ["ignore", 2, 2],
  });
  writeFileSync(stamp, lock);
}

/**
 * Installs the pinned Deno if need be.
 *
 * @returns {string} The path of its executable.
 */
export function denoPath() {
  install(ROOT);
  const folder = join(ROOT, "node_modules", "deno");
  const path = join(folder, process.platform === "win32" ? "deno.exe" : "deno");
  // The package's launcher puts the executable in place on its first run.
  if (!existsSync(path)) {
    run(process.execPath, [join(folder, "bin.cjs"), "--version"], CAPTURE);
  }
  return path;
}

/**
 * Reads a JSON file of the checkout.
 *
 * @param {string} path
 */
export function readJson(path) {
  return JSON.parse(readFileSync(join(ROOT, path), "utf8"));
}

/**
 * Lists the files under a folder of the checkout, but not what is installed there.
 *
 * @param {string} folder
 * @returns {string[]} Their paths from the root, with forward slashes.
 */
export function listFiles(folder) {
  return readdirSync(join(ROOT, folder), { withFileTypes: true }).flatMap(
    (entry) => {
      const path = `${folder}/${entry.name}`;
      if (!entry.isDirectory()) return [path];
      return entry.name === "node_modules" ? [] : listFiles(path);
    },
  );
}
