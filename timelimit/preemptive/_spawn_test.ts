// A child starts, and finds its imports, wherever its parent does.

import {
  mkdirSync,
  mkdtempSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import { LACKS } from "../../tests/_lacks.ts";
import { runScript, RUNTIME } from "../../tests/_process.ts";
import { block, flush, reasonOf } from "../../tests/_support.ts";
import { newIsolatedProxy, RejectedError } from "./mod.ts";

type Heavy = typeof import("../../tests/fixtures/heavy.ts");
const HEAVY = new URL("../../tests/fixtures/heavy.ts", import.meta.url);
const PARENT = new URL("../../tests/fixtures/parent.ts", import.meta.url);

Deno.test("a quick call gives its value, although the parent was busy past its limit", async () => {
  await using heavy = newIsolatedProxy<Heavy>(HEAVY, 400);
  const pid = await heavy.pid();
  for (const isSent of [false, true]) {
    const call = heavy.spinFor(5);
    if (isSent) await flush();
    block(800);
    assertEquals([(await call).length, await heavy.pid()], [500_000, pid]);
  }
});

Deno.test("a module can start a worker, and can tell that it is not the main one", async () => {
  await using heavy = newIsolatedProxy<Heavy>(HEAVY, 20_000);
  assertEquals([await heavy.startWorker(), await heavy.isMain()], [
    "hello",
    false,
  ]);
});

Deno.test("a full queue is a RejectedError", async () => {
  await using heavy = newIsolatedProxy<Heavy>(HEAVY, 20_000, { maxQueued: 0 });
  heavy.pid();
  assertEquals(reasonOf(heavy.pid()) instanceof RejectedError, true);
  assertEquals((reasonOf(heavy.pid()) as RejectedError).reason, "full");
});

Deno.test("a child starts under a flag with a separate value, and under a debugger's NODE_OPTIONS", async () => {
  const flags =
    process.allowedNodeEnvironmentFlags.has("--experimental-default-type") &&
      RUNTIME === "node"
      ? ["--experimental-default-type", "module"]
      : ["--conditions", "custom"];
  assertEquals(
    (await runScript(PARENT, { flags, args: ["startWorker"] })).stdout,
    "result: hello\n",
  );
  assertEquals(
    (await runScript(PARENT, { args: ["inspect"] })).stdout,
    "result: started\n",
  );
});

Deno.test({
  name: "in Electron, a call fails with one clear error",
  ignore: RUNTIME !== "node",
  async fn() {
    Object.assign(process.versions, { electron: "1.0.0" });
    try {
      await assertRejects(
        () => newIsolatedProxy<Heavy>(HEAVY, 1).pid(),
        Error,
        "an Electron app",
      );
    } finally {
      delete process.versions.electron;
    }
  },
});

/** Runs a project whose `src/main.js` isolates `module`, and gives what it prints. */
async function runProject(
  files: Record<string, string>,
  module: string,
  flags: (root: string) => string[],
) {
  const root = realpathSync(mkdtempSync(join(tmpdir(), "belay-")));
  const main = `import { newIsolatedProxy } from "${new URL(
    "./mod.ts",
    import.meta.url,
  )}";
    console.log(await newIsolatedProxy(${module}, 20000).f().catch(String));`;
  try {
    const all = {
      "src/main.js": main,
      "src/heavy.js": 'export { f } from "dep";',
      ...files,
    };
    for (const [path, text] of Object.entries(all)) {
      mkdirSync(dirname(join(root, path)), { recursive: true });
      writeFileSync(join(root, path), text);
    }
    const deno = ["--allow-run", ...flags(root)];
    return (await runScript(pathToFileURL(join(root, "src/main.js")), { deno }))
      .stdout;
  } finally {
    rmSync(root, { recursive: true });
  }
}

Deno.test({
  name:
    "on Deno, a child imports what its parent can, or the error says what to grant or pass",
  ignore: RUNTIME !== "deno",
  async fn() {
    const dep = 'export const f = () => "found";';
    const npm = {
      "package.json":
        '{ "type": "module", "dependencies": { "dep": "1.0.0" } }',
      "node_modules/dep/package.json":
        '{ "name": "dep", "version": "1.0.0", "type": "module", "main": "f.js" }',
      "node_modules/dep/f.js": dep,
    };
    const mapped = (path: string, config = "deno.json") => ({
      [config]: `{ "imports": { "dep": "./${path}" } }`,
      [path]: dep,
    });
    const url = 'new URL("./heavy.js", import.meta.url)';
    const all = () => ["--allow-read"];
    const narrow = (root: string) => [`--allow-read=${root}/src`];
    const cases: [Parameters<typeof runProject>, string][] = [
      [[mapped("src/dep.js"), url, all], "found"],
      [[mapped("src/dep.js"), '"dep"', all], "found"],
      [[npm, 'import.meta.resolve("dep")', all], "found"],
      [[
        mapped("dep.js", "map.json"),
        url,
        (root) => [...all(), `--import-map=${root}/map.json`],
      ], "in a deno.json above"],
    ];
    if (!LACKS.preload) {
      cases.push(
        [[npm, url, all], "found"],
        [[npm, url, narrow], "found"],
        [[npm, '"dep"', all], "found"],
        [[mapped("src/dep.js"), url, narrow], "found"],
        [[mapped("lib/dep.js"), url, narrow], "--allow-read"],
      );
    }
    for (const [project, expected] of cases) {
      assertStringIncludes(await runProject(...project), expected);
    }
  },
});
