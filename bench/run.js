// `npm run bench`: every workload beside its peers, on Deno and on the Node that
// runs this. It prints one table in Markdown. Name workloads to time only those,
// or sections of `_sections.js` for the other benchmarks.
//
//   npm run bench -- [--rounds=1] [--deno-config=FILE] [WORKLOAD or SECTION...]

import { cpus } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { install, ROOT, run } from "../tools/_commands.js";
import { chosen, flags } from "./_runtimes.js";
import { SECTIONS } from "./_sections.js";
import { speed } from "./_speed.js";
import { workloads } from "./workloads.js";

/**
 * @typedef {object} Workload
 * @property {string} title
 * @property {number} [size] Its usual number of operations. Default: 1,000.
 * @property {Record<string, number | Record<string, number>>} [targets] Our time
 * over a peer's, at most: on both runtimes, or on each.
 * @property {Record<string, (size: number) => unknown>} contenders Belay first.
 * Each loads its library, and returns a function that does so many operations.
 */

const known = [...Object.keys(SECTIONS), ...Object.keys(workloads)];
const unknown = chosen.filter((name) => !known.includes(name));
if (unknown.length > 0) {
  throw new Error(`Cannot run ${unknown}: not among ${known}`);
}

install(join(ROOT, "bench"));
run(process.execPath, ["tools/build.js"]);

const [{ model }] = cpus();
console.log(
  `${cpus().length} cores of ${model}; rounds: ${flags.rounds}; a miss is in bold.`,
);
const timed = Object.entries(workloads)
  .filter(([name]) => chosen.length === 0 || chosen.includes(name));
if (timed.length > 0) speed(timed);
for (const name of chosen) SECTIONS[name]?.();
