// Futures, tasks, services, limits and the fake scheduler work in headless Chromium.
// It is taken from CHROMIUM, or else from the PATH.

import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { once } from "node:events";
import { delimiter, join } from "node:path";
import process from "node:process";
import { buildSync } from "esbuild";
import { chromium } from "playwright-core";
import { ROOT } from "../_commands.js";

function findChromium() {
  const path = process.env.CHROMIUM ?? ["chromium", "google-chrome"]
    .flatMap((name) =>
      process.env.PATH.split(delimiter).map((folder) => join(folder, name))
    )
    .find(existsSync);
  return path ??
    assert.fail("Cannot find Chromium: install it, or set CHROMIUM");
}

/** @param {import("./run.js").Setting} setting */
export async function check({ app }) {
  const contents = readFileSync(
    join(ROOT, "tools", "matrix", "consumer", "page.js"),
    "utf8",
  );
  const [{ text }] = buildSync({
    stdin: { contents, resolveDir: app },
    bundle: true,
    write: false,
  }).outputFiles;
  const browser = await chromium.launch({
    executablePath: findChromium(),
    args: ["--disable-gpu", "--disable-quic"],
  });
  // Served over loopback: a script with no origin gets no rejection events.
  const server = createServer((_, response) => {
    response.setHeader("content-type", "text/html; charset=utf-8");
    response.end(`<script type="module">${text}</script>`);
  });
  const guard = setTimeout(() => browser.close(), 60_000);
  try {
    await once(server.listen(0, "127.0.0.1"), "listening");
    const page = await browser.newPage();
    await page.goto(`http://127.0.0.1:${server.address().port}/`);
    assert.deepEqual(await page.evaluate("exercise()"), {
      futures: [[1, 2], "AbortError", "lost"],
      limits: ["TimeoutError", true],
      tasks: ["TimeoutError", 3_600_000, "IllegalStateError"],
      verdicts: [3_600_000, "IllegalStateError"],
      services: [{ exitCode: 0, reason: "finished" }, ["stop"]],
      fakes: [3_600_000, "IllegalStateError"],
    });
    console.log(`Passed in Chromium ${browser.version()}`);
  } finally {
    clearTimeout(guard);
    await browser.close();
    server.close();
  }
}
