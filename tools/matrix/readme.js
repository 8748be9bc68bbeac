// The README's own commands work beside a fresh clone, on each npm and on Deno,
// and the examples that have packages of their own build there.

import assert from "node:assert/strict";
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { delimiter, join } from "node:path";
import process from "node:process";
import { CAPTURE, readJson, ROOT, run } from "../_commands.js";
import { newProject } from "./_projects.js";

/** The commands and the example in the README's section on installing. */
function readInstructions() {
  const [section] = readFileSync(join(ROOT, "README.md"), "utf8")
    .match(/^## Install[^]*?(?=^## )/m);
  const [installs, example, inClone] = section
    .match(/(?<=^```(?:sh|ts)\n)[^]*?(?=^```)/gm);
  const commands = (block) =>
    block.trim().split("\n").map((line) => line.replace(/ +#.*/, ""));
  const [, file, onNode, onDeno] = section
    .match(/Save this as `(.+?)`, and run `(.+?)` or `(.+?)`/);
  return {
    installs: commands(installs),
    inClone: commands(inClone),
    example,
    file,
    onNode,
    onDeno,
  };
}

/**
 * Gives a function that runs a command line, for a user who has these programs.
 *
 * @param {string} home
 * @param {Record<string, string>} programs Their paths, by name.
 */
function newShell(home, programs) {
  const bin = join(home, "bin");
  mkdirSync(bin);
  for (const [name, path] of Object.entries(programs)) {
    symlinkSync(path, join(bin, name));
  }
  // `npm run` has set these for the checkout, and for its own npm.
  const inherited = Object.entries(process.env).filter(([name]) =>
    !name.startsWith("npm_") || name === "npm_config_registry"
  );
  const env = {
    ...Object.fromEntries(inherited),
    PATH: bin + delimiter + process.env.PATH,
    npm_config_loglevel: "error",
  };
  return (line, cwd, options) => {
    console.log(`$ ${line}`);
    return run("sh", ["-c", line], { ...options, cwd, env });
  };
}

/** Installs in one way, into a project whose own settings must survive. */
function checkInstall(shell, cwd, install, { example, file, onNode, onDeno }) {
  const isNpm = install.includes("npm install");
  const settings = isNpm
    ? { "package.json": '{ "name": "mine" }', ".npmrc": "init-license=mine" }
    : { "deno.json": '{ "tasks": { "mine": "echo" } }' };
  mkdirSync(cwd);
  for (const [name, text] of Object.entries({ ...settings, [file]: example })) {
    writeFileSync(join(cwd, name), text);
  }
  shell(install, cwd);
  for (const command of isNpm ? [onNode, onDeno] : [onDeno]) {
    assert.equal(shell(command, cwd, CAPTURE), "too slow\n");
  }
  for (const name of Object.keys(settings)) {
    assert.match(readFileSync(join(cwd, name), "utf8"), /mine("|$)/m);
  }
  return cwd;
}

/** Builds each example with a package, where the library has not been built. */
function checkExamples(shell, clone) {
  const folders = readdirSync(join(clone, "examples"))
    .map((name) => join(clone, "examples", name))
    .filter((folder) => existsSync(join(folder, "package.json")));
  assert.ok(folders.length > 0, "No example has a package");
  for (const folder of folders) {
    shell("rm -rf dist", clone);
    shell("npm install && npm exec --no -- tsc", folder);
  }
}

/** @param {import("./run.js").Setting} setting */
export function check({ temp, runtimes }) {
  const instructions = readInstructions();
  const npms = Object.entries(readJson("tools/matrix/package.json").npms);
  for (const [node, npm] of npms) {
    const tools = newProject(join(temp, npm), [npm]);
    const home = join(temp, `readme-${node}`);
    const clone = join(home, "belay");
    run("git", ["clone", "--quiet", ROOT, clone]);
    const shell = newShell(home, {
      node: runtimes[node],
      npm: join(tools, "node_modules", "npm", "bin", "npm-cli.js"),
      deno: runtimes.deno,
    });
    assert.equal(`npm@${shell("npm --version", home, CAPTURE).trim()}`, npm);
    const projects = instructions.installs.map((install, i) =>
      checkInstall(shell, join(home, `project-${i}`), install, instructions)
    );

    // The rest is slow, and only npm 12 refuses git URLs and scripts by default.
    if (node !== "currentNode") continue;
    for (const cwd of projects) {
      if (existsSync(join(cwd, "package.json"))) shell("npm ci", cwd);
    }
    shell("rm -rf node_modules", clone);
    checkExamples(shell, clone);
    for (const command of instructions.inClone) {
      const few = command === "npm test" ? " -- examples/quotes" : "";
      shell(command + few, clone);
    }
  }
}
