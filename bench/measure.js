// Measures one contender, and prints its median time in nanoseconds, or `null`
// if it cannot be loaded here. Usage: measure.js WORKLOAD CONTENDER SIZE

import process from "node:process";
import { measure } from "mitata";
import { workloads as futures } from "./futures.js";
import { workloads as time } from "./time.js";

const [workload, contender, size] = process.argv.slice(2);
const operation = await { ...futures, ...time }[workload].contenders[contender](
  Number(size),
);
if (operation) {
  // One operation is long enough to time alone, and the first pass warms it up.
  const options = { batch_threshold: 0, min_cpu_time: 4e8 };
  await measure(operation, options);
  console.log((await measure(operation, options)).p50);
} else console.log(null);
process.exit();
