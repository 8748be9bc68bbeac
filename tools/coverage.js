// Fails unless the library's line and branch coverage are at least 95%.
// Run `npm test -- --coverage=coverage --clean --coverage-raw-data-only` first.

import process from "node:process";
import { pathToFileURL } from "node:url";
import { CAPTURE, denoPath, ROOT, run } from "./_commands.js";

const root = pathToFileURL(ROOT).href.replace(/[.*+?^${}()|[\]\\]/g, "\\$&");
const lcov = run(denoPath(), [
  "coverage",
  "--lcov",
  `--include=^${root}(core|future|service|task|testing|timelimit|upstream)/.*\\.ts$`,
  "coverage",
], CAPTURE);

const total = (key) =>
  [...lcov.matchAll(new RegExp(`^${key}:(\\d+)`, "gm"))].reduce(
    (sum, [, count]) => sum + Number(count),
    0,
  );

for (const [name, key] of [["Line", "L"], ["Branch", "BR"]]) {
  const percent = 100 * total(`${key}H`) / total(`${key}F`);
  console.log(`${name} coverage: ${percent.toFixed(1)}%`);
  if (!(percent >= 95)) process.exitCode = 1;
}
