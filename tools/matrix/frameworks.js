// Express, Koa, Fastify and Hono each run through `httpService` on every runtime,
// and lose no request at a real SIGTERM.

import assert from "node:assert/strict";
import { once } from "node:events";
import { cpSync, writeFileSync } from "node:fs";
import { Agent, request } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { ROOT, run } from "../_commands.js";
import { lend, newProject, TOOLS } from "./_projects.js";
import { startServer } from "./_servers.js";

const FRAMEWORKS = ["express", "koa", "fastify", "hono"];
const CLIENTS = 20;

/** How long a stopping server keeps an idle connection open, in milliseconds. */
const LINGER = 250;

/** Sends a request, by default on a connection of its own. */
function send({ origin }, path, { body, agent = false } = {}) {
  const method = body === undefined ? "GET" : "POST";
  const headers = { "content-type": "application/json" };
  return request(origin + path, { method, headers, agent })
    .on("error", () => {}).end(body);
}

async function read(sent) {
  const [response] = await once(sent, "response");
  return `${response.statusCode} ${await text(response)}`;
}

/** Posts orders on one kept-alive connection, until the server refuses one. */
async function keepOrdering(server, client, confirmed) {
  const agent = new Agent({ keepAlive: true });
  for (let n = 0;; n++) {
    const id = `${client}-${n}`;
    const sent = send(server, "/orders", { body: `{"id":"${id}"}`, agent });
    const written = once(sent, "finish").then(
      () => performance.now(),
      () => {},
    );
    const outcome = await read(sent).catch((error) => error);
    if (outcome instanceof Error) {
      agent.destroy();
      const { reusedSocket } = sent;
      return { id, code: outcome.code, reusedSocket, at: await written };
    }
    assert.equal(outcome, `200 saved ${id}`);
    confirmed.push(id);
    // So that the signal also finds connections between two requests.
    await sleep(client % 4 * 5);
  }
}

async function checkServer(server, runtime) {
  assert.match(await read(send(server, "/missing")), /^404 /);
  assert.match(await read(send(server, "/orders", { body: "{" })), /^400 /);
  assert.match(await read(send(server, "/broken")), /^500 /);

  // One event stream loses its client, and the other is open at the signal.
  const [left] = await once(send(server, "/events"), "response");
  await once(left, "data");
  left.destroy();
  const events = read(send(server, "/events"));
  await server.prints(/^stream opened\n[^]*^stream opened\n/m);

  const slow = send(server, "/slow");
  await server.prints(/^slow began/m);
  slow.destroy();
  await server.prints(/^slow aborted/m);

  const confirmed = [];
  const clients = Promise.all(
    Array.from(
      { length: CLIENTS },
      (_, i) => keepOrdering(server, i, confirmed),
    ),
  );
  await server.until(() => confirmed.length >= 5 * CLIENTS);
  const signalledAt = performance.now();
  server.kill("SIGTERM");

  for (const end of await clients) {
    // Bun resets the new connections that the others refuse. A kept-alive one is
    // closed only if this process was too slow to use it.
    const isRefused = end.reusedSocket
      ? (end.at ?? performance.now()) > signalledAt + LINGER
      : end.code === "ECONNREFUSED" || runtime === "bun";
    assert.ok(isRefused, `Lost ${JSON.stringify(end)}`);
  }
  assert.match(await events, /^200 data: hello\n\ndata: goodbye\n\n$/);

  const { code, stdout, stderr } = await server.ended;
  assert.deepEqual([code, stderr], [0, ""]);
  const idsOf = (verb) =>
    stdout.match(new RegExp(`(?<=^${verb} ).*`, "gm")).sort();
  confirmed.sort();
  assert.deepEqual(idsOf("ordered"), confirmed);
  assert.deepEqual(idsOf("mailed"), confirmed);
  assert.match(stdout, /^slow rolled back\n[^]*^database closed\n$/m);
}

function compile(file, cwd) {
  const compilerOptions = {
    strict: true,
    noEmit: true,
    module: "nodenext",
    skipLibCheck: true,
  };
  writeFileSync(
    join(cwd, "tsconfig.json"),
    JSON.stringify({ compilerOptions, files: [file] }),
  );
  run(join(ROOT, "node_modules", ".bin", "tsc"), [], { cwd });
}

/** @param {import("./run.js").Setting} setting */
export async function check({ temp, tarball, runtimes }) {
  const cwd = newProject(join(temp, "frameworks"), [tarball]);
  cpSync(join(ROOT, "tools", "matrix", "frameworks"), cwd, { recursive: true });
  for (const name of [...FRAMEWORKS, "@hono/node-server", "@types/express"]) {
    lend(cwd, name, TOOLS);
  }
  lend(cwd, "@types/node");
  for (const file of ["types.ts", "bare.ts"]) compile(file, cwd);

  for (const [runtime, path] of Object.entries(runtimes)) {
    for (const framework of FRAMEWORKS) {
      const server = await startServer(path, ["server.js", framework], cwd);
      try {
        await checkServer(server, runtime);
      } catch (cause) {
        throw new Error(`${framework} failed on ${runtime}`, { cause });
      } finally {
        server.kill("SIGKILL");
      }
    }
    console.log(`${runtime}: ${FRAMEWORKS.join(", ")} lost no request`);
  }
}
