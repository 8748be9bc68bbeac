// Compares the public API, read from the built declarations, with tools/api.txt.
// `npm run api` rewrites that file, which announces a change in review.

import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { install, readJson, ROOT, run } from "./_commands.js";

install(ROOT);
run(process.execPath, ["tools/build.js"]);
const { default: ts } = await import("typescript");

const entries = Object.entries(readJson("package.json").exports)
  .map(([name, { require }]) => [name, join(ROOT, require.types)]);
const program = ts.createProgram(entries.map(([, path]) => path), {
  module: ts.ModuleKind.NodeNext,
});
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true });

const lines = [];
const declarations = new Map();
for (const [entry, path] of entries) {
  const symbols = checker.getExportsOfModule(
    checker.getSymbolAtLocation(program.getSourceFile(path)),
  );
  lines.push(
    `// Exports of "${entry}"`,
    ...symbols.map(({ name }) => `  ${name}`).sort(),
    "",
  );
  for (const symbol of symbols) {
    const target = symbol.flags & ts.SymbolFlags.Alias
      ? checker.getAliasedSymbol(symbol)
      : symbol;
    const texts = target.declarations.map((node) =>
      printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile())
    );
    declarations.set(symbol.name, texts.join("\n"));
  }
}
lines.push(
  ...[...declarations.keys()].sort().map((name) => declarations.get(name)),
  "",
);

const snapshot = join(ROOT, "tools", "api.txt");
const actual = lines.join("\n");
if (process.argv.includes("--update")) writeFileSync(snapshot, actual);
const expected = readFileSync(snapshot, "utf8").split("\n");
const at = [...actual.split("\n"), undefined].findIndex((line, i) =>
  line !== expected[i]
);
if (at >= 0) {
  console.error(
    `The public API differs from tools/api.txt at line ${at + 1}:\n` +
      `- ${expected[at]}\n+ ${actual.split("\n")[at]}\n` +
      "If that is meant, run `npm run api`. If it breaks a program that follows " +
      "the manual, users must gain by it, and CHANGELOG.md must have the upgrade step.",
  );
  process.exit(1);
}
console.log(`The public API is as announced: ${declarations.size} exports`);
