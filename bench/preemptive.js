// Prints one figure of the preemptive limiters.
// Usage: preemptive.js FIGURE [number|object]

import { fork } from "node:child_process";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { measure } from "mitata";
import { expect, load } from "./_library.js";
import { spin } from "./child.js";

const { callSyncWithTimeout, newIsolatedProxy } = await load(
  "timelimit/preemptive/mod",
);
const CHILD = new URL("./child.js", import.meta.url);
const LIMIT = 50;

/** The 95th percentile, in ms, of how late `call` fails with `TimeoutError`. */
async function overshoot(call, prepare = () => {}) {
  const samples = [];
  for (let i = 0; i < 40; i++) {
    await prepare();
    const start = performance.now();
    expect(
      await (async () => await call())().catch((error) => error.name),
      "TimeoutError",
    );
    samples.push(performance.now() - start - LIMIT);
  }
  return samples.sort((a, b) => a - b)[37];
}

/** The median time of `echo`, in ns. */
async function roundTrip(echo) {
  const operation = process.argv[3] === "object"
    ? async () => expect((await echo({ id: 7 })).id, 7)
    : async () => expect(await echo(7), 7);
  await measure(operation);
  return (await measure(operation)).p50;
}

const figures = {
  syncOvershoot: () => overshoot(() => callSyncWithTimeout(spin, LIMIT)),
  isolatedOvershoot() {
    const child = newIsolatedProxy(CHILD, LIMIT);
    return overshoot(child.spin, child.echo);
  },
  syncCall: () => roundTrip((value) => callSyncWithTimeout(() => value, 5000)),
  isolatedCall: () => roundTrip(newIsolatedProxy(CHILD, 5000).echo),
  bareCall() {
    const child = fork(fileURLToPath(CHILD), ["bare"], {
      serialization: "advanced",
    });
    process.on("exit", () => child.kill());
    let answer;
    child.on("message", (message) => answer(message));
    return roundTrip((value) =>
      new Promise((resolve) => {
        answer = resolve;
        child.send(value);
      })
    );
  },
};

console.log(await figures[process.argv[2]]());
process.exit();
