// Sets up the projects that the checks run in.

import assert from "node:assert/strict";
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import {
  cpSync,
  mkdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { basename, dirname, join } from "node:path";
import process from "node:process";
import { transformSync } from "esbuild";
import { listFiles, ROOT, run } from "../_commands.js";

/** The packages of this folder. */
export const TOOLS = join(ROOT, "tools", "matrix", "node_modules");

/**
 * Makes an empty project and installs the library into it.
 *
 * @param {string} folder
 * @param {string[]} packages A tarball or a git URL of it, and any others.
 * @param {object} [manifest]
 */
export function newProject(folder, packages, manifest = { type: "module" }) {
  mkdirSync(folder);
  writeFileSync(join(folder, "package.json"), JSON.stringify(manifest));
  run("npm", ["install", "--loglevel=error", ...packages], { cwd: folder });
  return folder;
}

/**
 * Copies an example that has packages of its own, and installs them.
 *
 * @param {string} name Its folder under examples/.
 * @param {{ temp: string, tarball: string }} setting
 * @returns {string} The copy's folder.
 */
export function installExample(name, { temp, tarball }) {
  const cwd = join(temp, `example-${name}`);
  cpSync(join(ROOT, "examples", name), cwd, {
    recursive: true,
    filter: (path) => !["node_modules", "dist"].includes(basename(path)),
  });
  run("npm", ["pkg", "set", `dependencies.@belay/concurrent=file:${tarball}`], {
    cwd,
  });
  run("npm", ["install", "--loglevel=error"], { cwd });
  return cwd;
}

/**
 * Starts a program, by default on Node, and collects what it prints. It is killed after three minutes.
 *
 * @param {string[]} args
 * @param {{ cwd: string, env?: Record<string, string>, command?: string }} options
 */
export function startProgram(args, { cwd, env, command = process.execPath }) {
  const child = spawn(command, args, {
    cwd,
    env: { ...process.env, ...env },
    timeout: 180_000,
    killSignal: "SIGKILL",
  });
  const output = { stdout: "", stderr: "" };
  for (const name of Object.keys(output)) {
    child[name].on("data", (text) => output[name] += text);
  }
  const ended = once(child, "close").then(([code, signal]) => ({
    code: code ?? signal,
    ...output,
  }));
  return { output, ended, kill: (signal) => child.kill(signal) };
}

/**
 * Links a package that is installed elsewhere into a project.
 *
 * @param {string} project
 * @param {string} name
 * @param {string} [modules]
 */
export function lend(project, name, modules = join(ROOT, "node_modules")) {
  const path = join(project, "node_modules", name);
  mkdirSync(dirname(path), { recursive: true });
  symlinkSync(join(modules, name), path, "junction");
}

/**
 * Copies files of the checkout, turning TypeScript into what Node 20 runs.
 *
 * @param {string} folder Relative to the checkout, and to `target`.
 * @param {string} target
 * @param {(path: string) => boolean} [wanted]
 * @returns {string[]} The paths written, relative to `target`.
 */
export function copyAsJavaScript(folder, target, wanted = () => true) {
  return listFiles(folder)
    .filter((path) => /\.(ts|gz)$/.test(path) && wanted(path))
    .map((path) => {
      const output = path.replace(/\.ts$/, ".js");
      cpSync(join(ROOT, path), join(target, output));
      if (output === path) return output;
      const source = readFileSync(join(ROOT, path), "utf8").replace(
        /("\.\.?\/[^"]*)\.ts"/g,
        '$1.js"',
      );
      const { code } = transformSync(source, {
        loader: "ts",
        target: "node20",
        keepNames: true,
      });
      writeFileSync(join(target, output), code);
      return output;
    });
}

/**
 * Runs files of `Deno.test` calls on each runtime, and throws unless all pass.
 *
 * @param {Record<string, string>} runtimes
 * @param {string} cwd
 * @param {string[]} tests
 * @param {string[]} [denoFlags]
 */
export function runTests(runtimes, cwd, tests, denoFlags = []) {
  cpSync(
    join(ROOT, "tools", "matrix", "consumer", "runner.js"),
    join(cwd, "runner.js"),
  );
  const denoTest = [
    "test",
    "--allow-all",
    "--no-check",
    "--reporter=dot",
    ...denoFlags,
  ];
  const env = { ...process.env, BELAY_NPM_ONLY: "1" };
  const failed = Object.keys(runtimes).filter((name) => {
    console.log(`${name}:`);
    const args = [...name === "deno" ? denoTest : ["runner.js"], ...tests];
    const options = { cwd, env, stdio: "inherit", timeout: 1_200_000 };
    return spawnSync(runtimes[name], args, options).status !== 0;
  });
  assert.deepEqual(failed, []);
}
