// Times one contender at each size, and prints the mean times in nanoseconds.
// The list is empty if the contender cannot be loaded here, and lacks a size
// that would take too long. Usage: measure.js WORKLOAD CONTENDER SIZE...

import process from "node:process";
import { floors } from "./floors.js";
import { workloads } from "./workloads.js";

/** A peer is not timed at a size that would take more nanoseconds than this. */
const TOO_LONG = 2e9;

const [workload, contender, ...sizes] = process.argv.slice(2);
const contenders = {
  ...workloads[workload].contenders,
  floor: floors[workload],
};

/**
 * The mean of as many runs of `operation` as fit into `ms`. A median would leave out the
 * collector wherever it interrupts fewer than half of the runs.
 */
async function mean(operation, ms) {
  const start = performance.now();
  let runs = 0;
  do {
    await operation();
    runs++;
  } while (performance.now() < start + ms);
  return 1e6 * (performance.now() - start) / runs;
}

const times = [];
for (const size of sizes.map(Number)) {
  const operation = await contenders[contender](size);
  if (!operation) break;
  // A queue that is quadratic would take minutes, so the last growth is assumed to go on.
  const [last, before = last / 10] = times.toReversed();
  if (contender !== "Belay" && last * last / before > TOO_LONG) break;
  if (times.length === 0) await mean(operation, 200);
  times.push(await mean(operation, 200));
}
console.log(JSON.stringify(times));
process.exit();
