// Shows how a workload's cost grows, by counting the functions and blocks of the library
// that it runs. No other load on the machine changes a count. It needs Node and the npm
// build. Usage: steps.js [--library=PATH] WORKLOAD...

import { Session } from "node:inspector/promises";
import { parseArgs } from "node:util";
import { useLibrary } from "./_library.js";
import { workloads } from "./workloads.js";

const { values: { library }, positionals: names } = parseArgs({
  allowPositionals: true,
  options: { library: { type: "string" } },
});
if (library) useLibrary(library);

const session = new Session();
session.connect();
await session.post("Profiler.enable");
await session.post("Profiler.startPreciseCoverage", {
  callCount: true,
  detailed: true,
});

/** The steps since it was last called. */
async function takeSteps() {
  const { result } = await session.post("Profiler.takePreciseCoverage");
  return result.filter(({ url }) => /\/dist\//.test(url))
    .flatMap(({ functions }) => functions.flatMap(({ ranges }) => ranges))
    .reduce((total, { count }) => total + count, 0);
}

for (const name of names) {
  const { size = 1000, contenders } = workloads[name];
  const costs = [];
  for (const each of [size, 10 * size]) {
    const operation = await Object.values(contenders)[0](each);
    await takeSteps();
    await operation();
    costs.push(await takeSteps() / each);
  }
  const [small, large] = costs.map(Math.round);
  console.log(
    `${name}: ${small} steps each at ${size}, and ${large} at ${
      10 * size
    }; growth ${(large / small).toFixed(2)}`,
  );
}
