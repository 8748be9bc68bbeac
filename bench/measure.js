// Times one contender at each size, and prints the median times in nanoseconds.
// The list is empty if the contender cannot be loaded here, and lacks a size
// that would take too long. Usage: measure.js WORKLOAD CONTENDER SIZE...

import process from "node:process";
import { workloads } from "./workloads.js";

/** A peer is not timed at a size that would take more nanoseconds than this. */
const TOO_LONG = 2e9;

const [workload, contender, ...sizes] = process.argv.slice(2);
const { contenders } = workloads[workload];

/** The median of as many runs of `operation` as fit into `ms`. */
async function median(operation, ms) {
  const samples = [];
  const end = performance.now() + ms;
  do {
    const start = performance.now();
    await operation();
    samples.push(performance.now() - start);
  } while (performance.now() < end);
  return 1e6 * samples.sort((a, b) => a - b)[samples.length - 1 >> 1];
}

const times = [];
for (const size of sizes.map(Number)) {
  const operation = await contenders[contender](size);
  if (!operation) break;
  // A queue that is quadratic would take minutes, so the last growth is assumed to go on.
  const [last, before = last / 10] = times.toReversed();
  if (contender !== "Belay" && last * last / before > TOO_LONG) break;
  if (times.length === 0) await median(operation, 200);
  times.push(await median(operation, 200));
}
console.log(JSON.stringify(times));
process.exit();
