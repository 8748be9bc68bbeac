// Rules about the checkout itself. The matrix, which runs on the built package,
// leaves this file out.

import { execFileSync } from "node:child_process";
import {
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join, posix } from "node:path";
import { assert, assertEquals } from "@std/assert";
import * as engine from "../future/engine/mod.ts";

const root = new URL("..", import.meta.url);
const read = (path: string) => readFileSync(new URL(path, root), "utf8");
const list = (folder: string) =>
  readdirSync(new URL(folder, root)).map((name) => `${folder}/${name}`);

/** What each folder may import, beside itself and `core`. */
const LAYERS: Record<string, string> = {
  "core": "",
  "future/engine": "future",
  "future": "future/engine",
  "task/engine": "future/engine task",
  "task/sources": "future/engine task/engine",
  "task/rates": "",
  "task/scopes": "future future/engine task task/engine",
  "task/maps": "task task/engine task/sources",
  "task/limiters": "future future/engine task task/engine task/rates",
  "task/retries": "future future/engine task task/engine",
  "task/watches": "future/engine task/engine",
  "task":
    "future task/scopes task/maps task/limiters task/retries task/watches",
  "service": "future future/engine task/engine",
  "service/http": "future future/engine service task/scopes node:",
  "timelimit": "future future/engine",
  "timelimit/preemptive": "future future/engine task node:",
  "testing": "future future/engine task/engine task/watches timelimit",
  "upstream":
    "future/engine task task/rates task/retries upstream/calls upstream/plans upstream/queues",
  "upstream/calls":
    "future/engine task/engine task/retries task/sources upstream upstream/breaker upstream/plans upstream/queues upstream/quotas",
  "upstream/queues":
    "task task/engine task/rates upstream/breaker upstream/plans upstream/quotas",
  "upstream/plans":
    "task/engine task/rates task/retries upstream upstream/quotas",
  "upstream/breaker": "",
  "upstream/quotas": "task/rates",
  "upstream/redis": "upstream upstream/quotas",
};

const imports = new Map(
  Object.keys(LAYERS).flatMap(list).filter((path) =>
    /(?<!_test)\.ts$/.test(path)
  ).map((path) => [
    path,
    [...read(path).matchAll(/^(?:import|export|\}).* from "(.+)";$/gm)]
      .map(([, specifier]) =>
        specifier!.startsWith(".")
          ? posix.join(path, "..", specifier!)
          : specifier!
      ),
  ]),
);

Deno.test("deno.json and package.json agree on name, version and entries", () => {
  const deno = JSON.parse(read("deno.json"));
  const npm = JSON.parse(read("package.json"));
  const built = Object.entries<string>(deno.exports).map(([entry, path]) => {
    const stem = path.slice(2, -3);
    const esm = `./dist/${stem}.js`;
    const types = `./dist/cjs/${stem}.d.ts`;
    assertEquals(
      entry === "." ? [npm.types] : npm.typesVersions["*"][entry.slice(2)],
      [types],
    );
    // Whatever can require an ES module gets that one, and so shares it.
    const require = {
      types,
      "module-sync": esm,
      module: esm,
      bun: esm,
      default: `./dist/cjs/${stem}.js`,
    };
    return [entry, { import: esm, require, default: esm }];
  });
  assertEquals([npm.name, npm.version, npm.exports, npm.dependencies], [
    deno.name,
    deno.version,
    Object.fromEntries(built),
    undefined,
  ]);
  for (const name of ["csv-parse", "fast-check", "promises-aplus-tests"]) {
    assertEquals(
      deno.imports[name],
      `npm:${name}@${npm.devDependencies[name]}`,
    );
  }
});

Deno.test("each folder imports only the layers below it", () => {
  assert(imports.size > 50);
  for (const [path, targets] of imports) {
    const layer = posix.dirname(path);
    for (const target of targets) {
      const found = target.startsWith("node:")
        ? "node:"
        : posix.dirname(target);
      assert(
        [layer, "core", ...LAYERS[layer]!.split(" ")].includes(found),
        `${path}: ${target}`,
      );
    }
  }
});

Deno.test("each inner folder is reached only through its entry point, and only core shares its internals", () => {
  for (const [path, targets] of imports) {
    for (const target of targets) {
      const folder = posix.dirname(target);
      if (folder === posix.dirname(path) || folder === "core") continue;
      const isAllowed = /\/engine$|^upstream\//.test(folder)
        ? target === `${folder}/mod.ts`
        : !posix.basename(target).startsWith("_");
      assert(isAllowed, `${path}: ${target}`);
    }
  }
});

Deno.test("the future engine's entry point exports no key or flag, and the engine needs no combinator", () => {
  assertEquals(
    Object.entries(engine).filter(([, value]) => typeof value !== "function")
      .map(
        ([name]) => name,
      ),
    ["INSPECT"],
  );
  const needs = [...imports].filter(([path]) =>
    path.startsWith("future/engine/")
  )
    .flatMap(([, targets]) => targets).filter((target) =>
      posix.dirname(target) === "future"
    );
  assertEquals([...new Set(needs)], ["future/future.ts"]);
});

Deno.test("the task engine needs only the types of options, and nothing extends its job", () => {
  const needs = [...imports].filter(([path]) => path.startsWith("task/engine/"))
    .flatMap(([, targets]) => targets).filter((target) =>
      posix.dirname(target) === "task"
    );
  assertEquals([...new Set(needs)].sort(), ["task/run_options.ts"]);
  assertEquals(
    [...imports.keys()].filter((path) =>
      /class .*extends Job\b/.test(read(path))
    ),
    [],
  );
});

Deno.test("the folders of upstream/ need only the public types from above", () => {
  const needs = [...imports].filter(([path]) => /^upstream\/.+\//.test(path))
    .flatMap(([, targets]) => targets).filter((target) =>
      posix.dirname(target) === "upstream"
    );
  assertEquals([...new Set(needs)].sort(), [
    "upstream/quota_store.ts",
    "upstream/response_error.ts",
    "upstream/upstream_options.ts",
  ]);
});

Deno.test("no imports form a cycle", () => {
  const left = new Map(imports);
  for (let size = -1; size !== left.size;) {
    size = left.size;
    for (const [path, targets] of left) {
      if (!targets.some((target) => left.has(target))) left.delete(path);
    }
  }
  assertEquals([...left.keys()], []);
});

Deno.test("no code block of the manual escapes `deno test --doc`", () => {
  for (const path of ["README.md", ...list("docs")]) {
    const tags = [...read(path).matchAll(/^ *```(.+)$/gm)].map(([, tag]) =>
      tag
    );
    assertEquals(
      tags.filter((tag) => !/^(ts|sh|text|mermaid)$/.test(tag!)),
      [],
      path,
    );
  }
});

/** What git checks a page out as, with these attributes and its default on Windows. */
function checkOut(attributes: string, page: string): string {
  const cwd = mkdtempSync(join(tmpdir(), "belay-"));
  const git = (...args: string[]) =>
    execFileSync("git", ["-c", "core.autocrlf=true", ...args], {
      cwd,
      stdio: "pipe",
    });
  try {
    writeFileSync(join(cwd, ".gitattributes"), attributes);
    writeFileSync(join(cwd, "page.md"), page);
    git("init");
    git("add", ".");
    git("checkout-index", "--prefix=out/", "page.md");
    return readFileSync(join(cwd, "out", "page.md"), "utf8");
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}

Deno.test("a checkout keeps LF where git would write CRLF", () => {
  assertEquals(checkOut("", "a\nb\n"), "a\r\nb\r\n");
  assertEquals(checkOut(read(".gitattributes"), "a\nb\n"), "a\nb\n");
});
