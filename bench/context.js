// Prints, as JSON, which contenders run a function in its caller's async context.

import { AsyncLocalStorage } from "node:async_hooks";
import process from "node:process";
import { Deferred, Effect } from "effect";
import { load, loadBluebird } from "./_library.js";
import { limiters } from "./tasks.js";

const als = new AsyncLocalStorage();
const read = () => als.getStore();
const { SettableFuture, transform } = await load("mod");

function thenStep(Type) {
  let complete;
  const head = new Type((resolve) => void (complete = resolve));
  return [() => head.then(read), complete];
}

// Each gives a way to add a step, and a way to complete its input.
const chains = {
  Belay(head = new SettableFuture()) {
    return [() => transform(head, read), () => head.set()];
  },
  Effect(head = Deferred.makeUnsafe()) {
    return [
      () => Effect.runPromise(Effect.map(Deferred.await(head), read)),
      () => Deferred.doneUnsafe(head, Effect.void),
    ];
  },
  Bluebird: async () => thenStep(await loadBluebird()),
  native: () => thenStep(Promise),
};

const keeps = {};
for (const [name, make] of Object.entries(chains)) {
  const [addStep, complete] = await make();
  const step = als.run("mine", addStep);
  als.run("stranger", complete);
  keeps[`a chain: ${name}`] = await step === "mine";
}
for (const [name, make] of Object.entries(limiters)) {
  const run = await make(1);
  const call = (store) =>
    als.run(store, () => run(() => Promise.resolve(read())));
  keeps[`a limit: ${name}`] =
    (await Promise.all(["stranger", "mine"].map(call)))[1] === "mine";
}
console.log(JSON.stringify(keeps));
process.exit();
