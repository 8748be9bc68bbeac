// Builds the npm package into dist/: one ES module for each source file, and the
// declarations that the entries reach.

import {
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { install, readJson, ROOT } from "./_commands.js";

// So that `npm pack` works in a fresh clone.
if (!existsSync(join(ROOT, "node_modules", "typescript"))) install(ROOT);
const { default: ts } = await import("typescript");

const dist = join(ROOT, "dist");
const config = readJson("deno.json");
const entries = Object.values(config.exports);

const { options } = ts.convertCompilerOptionsFromJson({
  ...config.compilerOptions,
  target: "es2022",
  module: "nodenext",
  lib: ["es2023", "esnext.disposable"],
  types: ["node"],
  typeRoots: ["node_modules/@types"],
  skipLibCheck: true,
  declaration: true,
  stripInternal: true,
  rewriteRelativeImportExtensions: true,
  rootDir: ".",
  outDir: "dist",
}, ROOT);

rmSync(dist, { recursive: true, force: true });
const program = ts.createProgram(
  entries.map((entry) => join(ROOT, entry)),
  options,
);
const problems = [
  ...ts.getPreEmitDiagnostics(program),
  ...program.emit().diagnostics,
];
if (problems.length > 0) {
  throw new Error(
    ts.formatDiagnostics(problems, ts.createCompilerHost(options)),
  );
}

// The compiler leaves `.ts` in the imports of declarations, and cannot know that
// a user's `lib` may lack `Disposable`. JSR forbids the directive in the source.
const reached = new Set(
  entries.map((entry) => join(dist, entry.replace(/ts$/, "d.ts"))),
);
for (const path of reached) {
  const text = readFileSync(path, "utf8").replace(
    /(from "\.[^"]*)\.ts"/g,
    '$1.js"',
  );
  for (
    const [, stem] of text.matchAll(
      /^(?:import|export) .*from "(\.[^"]*)\.js"/gm,
    )
  ) {
    reached.add(join(dirname(path), `${stem}.d.ts`));
  }
  const needsLib = /Disposable|Symbol\.\w*ispose/.test(text);
  writeFileSync(
    path,
    needsLib ? `/// <reference lib="esnext.disposable" />\n${text}` : text,
  );
}
for (const name of readdirSync(dist, { recursive: true })) {
  const path = join(dist, name);
  if (name.endsWith(".d.ts") && !reached.has(path)) rmSync(path);
}
