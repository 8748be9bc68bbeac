// Turns the suite's tests of virtual time into one file for another test runner.

import assert from "node:assert/strict";
import { join } from "node:path";
import { build } from "esbuild";
import { ROOT } from "../_commands.js";

const FILES = ["globals", "hold", "io", "verdict"];

/** The test whose duration a runner must report in real time. */
export const HOUR_TEST = "an hour passes";

const ENTRY = `
import { assertRejects } from "@std/assert";
import { setErrorHandler, sleep } from "./mod.ts";
import { withVirtualTime } from "./testing/mod.ts";
${FILES.map((name) => `import "./testing/${name}_test.ts";`).join("\n")}

test("${HOUR_TEST}", () => withVirtualTime(() => sleep({ hours: 1 })));

if (typeof expect === "function") {
  test("the runner's own failed assertion is not swallowed by a handler", async () => {
    const previous = setErrorHandler(() => {});
    const failsInListener = () => {
      const nap = sleep(1);
      nap.addListener(() => expect(1).toBe(2));
      return nap;
    };
    await assertRejects(() => withVirtualTime(failsInListener));
    setErrorHandler(previous);
  });
}`;

/** Has esbuild leave the library out, and import its entries by their names. */
function useInstalledLibrary({ onResolve }) {
  const entries = new Map([
    [join(ROOT, "mod.ts"), "@belay/concurrent"],
    [join(ROOT, "testing", "mod.ts"), "@belay/concurrent/testing"],
  ]);
  onResolve({ filter: /mod\.ts$/ }, ({ path, resolveDir }) => {
    const entry = entries.get(join(resolveDir, path));
    assert.ok(entry, `Cannot bundle the tests: they import ${path}`);
    return { path: entry, external: true };
  });
}

/**
 * The text of that file. It imports the library from the installed package.
 *
 * @param {string} head Code that brings `test` into scope, unless it is a global.
 * @param {"esm" | "cjs"} format
 */
export async function bundleTests(head, format) {
  const { outputFiles: [{ text }] } = await build({
    stdin: { contents: ENTRY, resolveDir: ROOT },
    absWorkingDir: ROOT,
    bundle: true,
    write: false,
    format,
    platform: "node",
    target: "node20",
    keepNames: true,
    ignoreAnnotations: true, // The package says that it has no side effects.
    banner: { js: head },
    define: { "Deno.test": "test" },
    alias: { "@std/assert": "./tools/assert.ts" },
    plugins: [{ name: "installed", setup: useInstalledLibrary }],
  });
  for (const name of FILES) assert.ok(text.includes(`testing/${name}_test.ts`));
  return text;
}

/**
 * Throws unless `ms` is a real duration for {@linkcode HOUR_TEST}.
 *
 * @param {number} ms
 */
export function checkDuration(ms) {
  assert.ok(ms >= 0 && ms < 60_000, `The runner reports ${ms} ms`);
}
