// `using`, as esbuild and Babel write it, works where `Symbol.dispose` is missing.

import assert from "node:assert/strict";
import { createContext, runInContext } from "node:vm";
import babel from "@babel/core";
import plugin from "@babel/plugin-transform-explicit-resource-management";
import { buildSync } from "esbuild";

const PROGRAM = `
import { createService, lazyTransform, ServiceManager, SettableFuture } from "@belay/concurrent";
globalThis.outcome = (async () => {
  const futures = [new SettableFuture(), lazyTransform(new SettableFuture(), String)];
  const services = [createService(), createService()];
  {
    using future = futures[0], view = futures[1];
    await using service = services[0], manager = new ServiceManager([services[1]]);
  }
  return [
    ...futures.map((future) => future.isCancelled()),
    ...services.map((service) => service.state()),
    "undefined" in futures[0] || "undefined" in services[0],
    "dispose" in Symbol,
  ].join();
})();`;

// Engines that have the symbols do not let them be deleted, so an override of `Symbol` hides them.
const HIDE_SYMBOLS = `{
  const real = Symbol;
  globalThis.Symbol = (description) => real(description);
  for (const key of Object.getOwnPropertyNames(real)) {
    if (!/dispose|^name$|^length$/i.test(key)) Symbol[key] = real[key];
  }
}`;

/** @param {import("./run.js").Setting} setting */
export async function check({ app }) {
  const byBabel =
    babel.transformSync(PROGRAM, { plugins: [plugin], configFile: false }).code;
  for (const contents of [PROGRAM, byBabel]) {
    const [{ text }] = buildSync({
      stdin: { contents, resolveDir: app },
      bundle: true,
      target: "es2022",
      write: false,
    }).outputFiles;
    const context = createContext({ performance });
    runInContext(`${HIDE_SYMBOLS}\n${text}`, context);
    assert.equal(
      await context.outcome,
      "true,true,TERMINATED,TERMINATED,false,false",
    );
  }
  console.log("Both transpilers' output disposes");
}
