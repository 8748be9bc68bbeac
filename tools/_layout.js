// The source folders and the tests to leave out, as deno.json lists them.

import { statSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { readJson, ROOT } from "./_commands.js";

const { exclude, publish, test } = readJson("deno.json");

/** The folders that hold the library's source. */
export const SOURCE_FOLDERS = publish.include.filter((path) =>
  statSync(join(ROOT, path)).isDirectory()
);

const root = pathToFileURL(ROOT).href.replace(/[.*+?^${}()|[\]\\]/g, "\\$&");

/** A regular expression for the URLs in those folders, for `deno coverage`. */
export const SOURCE_PATTERN = `^${root}(${SOURCE_FOLDERS.join("|")})/`;

/** The folder of the tests that need JSR. Only `deno task test` runs them. */
export const JSR_TESTS = "tests/std";

/** The folders whose tests and examples `npm test` and the matrix's suite leave out. */
export const LEFT_OUT = [...exclude, ...test.exclude, JSR_TESTS];
