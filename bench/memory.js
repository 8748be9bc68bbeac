// Prints the bytes that one object of a kind holds. Usage: memory.js KIND

import process from "node:process";
import { load } from "./_library.js";

const { SettableFuture, transform } = await load("mod");
const COUNT = 1_000_000;
const ignore = () => {};
let future = new SettableFuture();
let promise = new Promise(ignore);

const make = {
  future: () => new SettableFuture(),
  promise: () => new Promise(ignore),
  transform: () => future = transform(future, ignore),
  then: () => promise = promise.then(ignore),
}[process.argv[2]];

const heap = () => (globalThis.gc(), process.memoryUsage().heapUsed);
const held = Array.from({ length: COUNT }, () => null);
const before = heap();
for (let i = 0; i < COUNT; i++) held[i] = make();
console.log(Math.round((heap() - before) / held.length));
