// Prints the bytes that one object of a kind holds. Usage: memory.js KIND

import process from "node:process";
import { ConstantBackoff, handleAll, retry as retryPolicy } from "cockatiel";
import { load, oneTurn } from "./_library.js";
import { fail } from "./_pairs.js";

const { retry, SettableFuture, transform } = await load("mod");
const ignore = () => {};
let future = new SettableFuture();
let promise = new Promise(ignore);
const options = { minDelay: 60_000, maxDelay: 60_000 };
const policy = retryPolicy(handleAll, { backoff: new ConstantBackoff(60_000) });

const [make, count = 1_000_000] = {
  future: [() => new SettableFuture()],
  promise: [() => new Promise(ignore)],
  transform: [() => future = transform(future, ignore)],
  then: [() => promise = promise.then(ignore)],
  retry: [() => retry(fail, options), 50_000],
  cockatiel: [() => policy.execute(fail), 50_000],
}[process.argv[2]];

const heap = () => (globalThis.gc(), process.memoryUsage().heapUsed);
const held = Array.from({ length: count }, () => null);
const before = heap();
for (let i = 0; i < count; i++) held[i] = make();
await oneTurn();
console.log(Math.round((heap() - before) / held.length));
process.exit();
