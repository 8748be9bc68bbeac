// Prints one figure of the preemptive limiters.
// Usage: preemptive.js FIGURE [PAYLOAD]

import { fork } from "node:child_process";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { setTimeout as pause } from "node:timers/promises";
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

/** Values to echo, each with a part of it that shows that it arrived. */
const PAYLOADS = {
  "a number": () => [7, (value) => value],
  "an object": () => [{ id: 7 }, ({ id }) => id],
  "10 MB of text": () => ["x".repeat(10e6), ({ length }) => length],
  "10 MB of bytes":
    () => [new Uint8Array(10e6).fill(1), ({ length }) => length],
  "10,000 records": () => [
    Array.from(
      { length: 1e4 },
      (_, id) => ({ id, name: `n${id}`, tags: ["a"] }),
    ),
    (records) => records.at(-1).name,
  ],
};

/**
 * The 99th percentile, in ms, of the good calls among 100 a second, of which one
 * in fifty spins until its limit. The first two seconds are not counted.
 */
async function besideRunaways(echo, runAway) {
  const calls = [];
  const samples = [];
  const begin = performance.now();
  for (let i = 0; i < 1200; i++) {
    await pause(Math.max(0, begin + 10 * i - performance.now()));
    const start = performance.now();
    calls.push(
      i % 50 === 25 ? runAway().catch(() => {}) : echo(i).then((value) => {
        expect(value, i);
        if (i >= 200) samples.push(performance.now() - start);
      }),
    );
  }
  await Promise.all(calls);
  return samples.sort((a, b) => a - b)[Math.floor(0.99 * samples.length)];
}

/** The median time of `echo`, in ns. */
async function roundTrip(echo) {
  const [value, partOf] = PAYLOADS[process.argv[3] ?? "a number"]();
  const operation = async () =>
    expect(partOf(await echo(value)), partOf(value));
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
  isolatedBesideRunaways() {
    const child = newIsolatedProxy(CHILD, 100, { concurrency: 2 });
    return besideRunaways(child.echo, child.spin);
  },
  async piscinaBesideRunaways() {
    // Deno cannot terminate a worker that spins.
    if ("Deno" in globalThis) return null;
    const { Piscina } = await import("piscina");
    const pool = new Piscina({
      filename: CHILD.href,
      minThreads: 2,
      maxThreads: 2,
    });
    return besideRunaways(
      (value) => pool.run(value, { name: "echo" }),
      () => pool.run(0, { name: "spin", signal: AbortSignal.timeout(100) }),
    );
  },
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
