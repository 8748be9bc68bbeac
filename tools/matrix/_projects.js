// Sets up the projects that the checks run in.

import {
  cpSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { transformSync } from "esbuild";
import { ROOT, run } from "../_commands.js";

/** The packages of this folder. */
export const TOOLS = join(ROOT, "tools", "matrix", "node_modules");

/**
 * Makes an empty project and installs the library into it.
 *
 * @param {string} folder
 * @param {string} source A tarball or a git URL.
 */
export function newProject(folder, source) {
  mkdirSync(folder);
  writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  run("npm", ["install", "--loglevel=error", source], { cwd: folder });
  return folder;
}

/**
 * Lends a project a package that is installed elsewhere.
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
  return readdirSync(join(ROOT, folder), { recursive: true })
    .map((name) => join(folder, name))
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
      });
      writeFileSync(join(target, output), code);
      return output;
    });
}
