// Real clients act the same through a time-limited proxy, on every runtime.

import { cpSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { ROOT } from "../_commands.js";
import {
  copyAsJavaScript,
  lend,
  newProject,
  runTests,
  TOOLS,
} from "./_projects.js";

const CLIENTS = [
  "bluebird",
  "drizzle-orm",
  "knex",
  "ky",
  "kysely",
  "openai",
  "pg",
];

/** @param {import("./run.js").Setting} setting */
export async function check({ temp, tarball, runtimes }) {
  const cwd = newProject(join(temp, "proxy"), [tarball]);
  const folder = join(ROOT, "tools", "matrix", "proxy");
  cpSync(folder, cwd, { recursive: true });
  for (const name of CLIENTS) lend(cwd, name, TOOLS);
  const [starter] = copyAsJavaScript(
    "examples/backend",
    cwd,
    (path) => path.endsWith("/postgres.ts"),
  );
  const { startPostgres } = await import(pathToFileURL(join(cwd, starter)));
  const { url, stop } = await startPostgres();
  try {
    writeFileSync(join(cwd, "url.js"), `export default "${url}";`);
    const tests = readdirSync(folder).filter((name) => /_test\.js$/.test(name));
    runTests(runtimes, cwd, tests);
  } finally {
    await stop();
  }
}
