// Runs the pinned Deno with these arguments, installing it first if need be.

import { spawnSync } from "node:child_process";
import process from "node:process";
import { denoPath } from "./_commands.js";

const args = process.argv.slice(2);
process.exit(spawnSync(denoPath(), args, { stdio: "inherit" }).status ?? 1);
