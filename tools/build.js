// Builds the npm package into dist/: ES modules at the top, and CommonJS with the
// declarations in dist/cjs/. Both are bundled into a few shared chunks, since V8
// reloads an imported constant at each use. Nothing is minified or renamed.

import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, posix, relative, sep } from "node:path";
import { install, readJson, ROOT } from "./_commands.js";

// So that `npm pack` works in a fresh clone.
if (!existsSync(join(ROOT, "node_modules", "rollup"))) install(ROOT);
const { default: ts } = await import("typescript");
const { rollup } = await import("rollup");

const dist = join(ROOT, "dist");
const config = readJson("deno.json");
/** The entries, as in `task/mod`. */
const entries = Object.values(config.exports).map((path) => path.slice(2, -3));

/**
 * These get chunks of their own, so that a user's bundler can leave out each one
 * that is not imported. It cannot drop a class that has a computed key.
 */
const SEPARATE = [
  "task/limiters/concurrency_limiter",
  "task/maps/for_each_concurrent",
  "task/limiters/rate_limiter",
  "task/retries/retry",
  "task/limiters/single_flight",
  "task/scopes/task_scope",
  "task/watches/watch_tasks",
];

function write(path, text) {
  mkdirSync(dirname(join(dist, path)), { recursive: true });
  writeFileSync(join(dist, path), text);
}

/** Checks and compiles the sources. Gives each output's text, by its path. */
function compile() {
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
  const outputs = new Map();
  const keep = (path, text) =>
    outputs.set(relative(dist, path).replaceAll(sep, "/"), text);
  const program = ts.createProgram(
    entries.map((entry) => join(ROOT, `${entry}.ts`)),
    options,
  );
  const problems = [
    ...ts.getPreEmitDiagnostics(program),
    ...program.emit(undefined, keep).diagnostics,
  ];
  if (problems.length > 0) {
    throw new Error(
      ts.formatDiagnostics(problems, ts.createCompilerHost(options)),
    );
  }
  return outputs;
}

async function writeCode(outputs) {
  const bundle = await rollup({
    input: Object.fromEntries(
      [...entries, ...SEPARATE].map((stem) => [stem, `${stem}.js`]),
    ),
    external: /^node:/,
    treeshake: { moduleSideEffects: false },
    preserveEntrySignatures: "strict",
    plugins: [{
      name: "compiled",
      resolveId: (id, importer) =>
        importer ? posix.join(importer, "..", id) : id,
      load: (id) => outputs.get(id),
    }],
    onwarn(warning) {
      throw new Error(warning.message);
    },
  });
  const output = {
    chunkFileNames: "chunks/[name].js",
    // Splitting the future engine made `allAsList` an eighth slower on Node.
    manualChunks: (id) =>
      id.startsWith("future/engine/") ? "future_engine" : undefined,
    minifyInternalExports: false,
    hoistTransitiveImports: false,
    generatedCode: "es2015",
  };
  await bundle.write({ ...output, format: "es", dir: dist });
  await bundle.write({
    ...output,
    format: "cjs",
    dir: join(dist, "cjs"),
    esModule: true,
  });
  // The main entry only gathers. Rollup would sort it, and separate related code in a
  // user's bundle.
  write("mod.js", outputs.get("mod.js"));
  write("cjs/package.json", '{ "type": "commonjs", "sideEffects": false }\n');
}

// There is one set of declarations, so that a class is one type however it is
// imported. Only those that the entries reach are kept.
function writeDeclarations(outputs) {
  const reached = new Set(entries);
  for (const stem of reached) {
    // The compiler leaves `.ts` in the imports of declarations.
    const text = outputs.get(`${stem}.d.ts`).replace(
      /(from "\.[^"]*)\.ts"/g,
      '$1.js"',
    );
    for (
      const [, next] of text.matchAll(
        /^(?:import|export) .*from "(\.[^"]*)\.js"/gm,
      )
    ) {
      reached.add(posix.join(stem, "..", next));
    }
    // A user's `lib` may lack these. JSR forbids the directives in the source.
    const libs = [
      /Disposable|Symbol\.\w*ispose/.test(text) && "esnext.disposable",
      /ErrorOptions|extends Error/.test(text) && "es2022.error",
    ].filter(Boolean).map((lib) => `/// <reference lib="${lib}" />\n`);
    // TypeScript 6 loads Node's types only when asked to.
    const types = /from "node:/.test(text)
      ? '/// <reference types="node" />\n'
      : "";
    write(`cjs/${stem}.d.ts`, libs.join("") + types + text);
  }
  for (const entry of entries) {
    const path = posix.relative(posix.dirname(entry), `cjs/${entry}.js`);
    write(
      `${entry}.d.ts`,
      `export * from "${path.replace(/^(?!\.)/, "./")}";\n`,
    );
  }
}

const outputs = compile();
rmSync(dist, { recursive: true, force: true });
await writeCode(outputs);
writeDeclarations(outputs);
