// Reads the manual's examples, for the checks that run them outside the checkout.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../_commands.js";

/**
 * Returns the code of each TypeScript block of a page. Throws if it has none.
 *
 * @param {string} page Its path from the root.
 * @returns {string[]}
 */
export function examplesOf(page) {
  const examples = readFileSync(join(ROOT, page), "utf8")
    .match(/(?<=^```ts\n)[^]*?(?=^```)/gm);
  if (examples) return examples;
  throw new Error(`Cannot read the examples of ${page}: it has none`);
}

/**
 * Returns the first example of a page that contains `text`. Throws if none does.
 *
 * @param {string} page Its path from the root.
 * @param {string} text
 */
export function exampleWith(page, text) {
  const example = examplesOf(page).find((code) => code.includes(text));
  if (example) return example;
  throw new Error(`Cannot find an example in ${page}: none contains ${text}`);
}
