// The manual's recipes for servers do what they say at a real SIGTERM.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { transformSync } from "esbuild";
import { exampleWith } from "./_manual.js";
import { startServer } from "./_servers.js";

const PAGE = "docs/http.md";

/** The emails' example, without the signal that stands in for SIGTERM. */
const MAILER = exampleWith(PAGE, "mails.shutdown")
  .replace(/^.*Stands in for SIGTERM.*\n/m, "");

/** The Deno server, run beside a database in place of the lines that try it out. */
const STREAMER =
  exampleWith(PAGE, "Deno.serve(").split("await web.start()")[0] + `
import { runServices, ServiceManager } from "@belay/concurrent";
const db = createService({ stop: () => console.log("db closed") });
web.addListener({ running: () => console.log("On port", new URL(origin).port) });
await runServices(new ServiceManager([web, db], { dependencies: [[web, [db]]] }));`;

async function checkMailer(server) {
  for (let i = 0; i < 12; i++) {
    assert.equal(await (await fetch(server.origin)).text(), "Welcome");
  }
  server.kill("SIGTERM");
  const { code, stdout, stderr } = await server.ended;
  assert.deepEqual([code, stderr], [0, ""]);
  assert.match(stdout, /^Listening.*\n(Sent to .*\n){12}db closed\n$/);
}

async function checkStreamer(server) {
  const events = await fetch(server.origin);
  server.kill("SIGTERM");
  assert.equal(await events.text(), "data: tick\n\n");
  const { code, stdout } = await server.ended;
  assert.deepEqual([code, stdout.endsWith("db closed\n")], [0, true]);
}

/** @param {import("./run.js").Setting} setting */
export async function check({ app, runtimes, oldestDeno }) {
  async function runOn(command, source, checkServer) {
    const { code } = transformSync(source, { loader: "ts" });
    writeFileSync(join(app, "http_manual.js"), code);
    const server = await startServer(command, ["http_manual.js"], app);
    await checkServer(server).finally(() => server.kill("SIGKILL"));
  }
  for (const path of Object.values(runtimes)) {
    await runOn(path, MAILER, checkMailer);
  }
  for (const path of [runtimes.deno, oldestDeno]) {
    await runOn(path, STREAMER, checkStreamer);
  }
  console.log("Every email was sent, and Deno's event stream ended");
}
