// Runs the scripts of this folder on Deno and on Node, each in a process of its own.

import { join } from "node:path";
import process from "node:process";
import { parseArgs } from "node:util";
import { CAPTURE, denoPath, ROOT, run } from "../tools/_commands.js";

export const { values: flags, positionals: chosen } = parseArgs({
  allowPositionals: true,
  options: {
    "rounds": { type: "string", default: "1" },
    "deno-config": { type: "string", default: join(ROOT, "deno.json") },
  },
});

const deno = denoPath();
const [denoVersion] = run(deno, ["--version"], CAPTURE).match(/[\d.]+/);

/** The command of each runtime, by its name and version. */
export const RUNTIMES = {
  [`Deno ${denoVersion}`]: [
    deno,
    "run",
    "--quiet",
    "--allow-all",
    `--config=${flags["deno-config"]}`,
    "--v8-flags=--expose-gc",
  ],
  [`Node ${process.versions.node}`]: [process.execPath, "--expose-gc"],
};

/**
 * Runs each script in turn, round after round, so that drift in the machine
 * hits all alike.
 *
 * @param {string[][]} scripts Each with its arguments.
 * @returns For each runtime, for each script, what it printed in each round.
 */
export function sample(scripts, rounds = Number(flags.rounds)) {
  const options = { ...CAPTURE, cwd: join(ROOT, "bench") };
  return Object.values(RUNTIMES).map(([command, ...args]) => {
    const results = scripts.map(() => []);
    for (let done = 0; done < rounds; done++) {
      scripts.forEach((script, i) =>
        results[i].push(JSON.parse(run(command, [...args, ...script], options)))
      );
    }
    return results;
  });
}

/** Other load on the machine only ever adds time, so the best round is the truest. */
export const bests = (scripts, rounds) =>
  sample(scripts, rounds).map((results) =>
    results.map((each) => Math.min(...each))
  );
