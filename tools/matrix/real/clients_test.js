// A service that is stopped in mid-request ends TERMINATED, whichever client it uses.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { once } from "node:events";
import { createServer, get } from "node:http";
import process from "node:process";
import { PassThrough } from "node:stream";
import { pipeline } from "node:stream/promises";
import { promisify } from "node:util";
import Anthropic from "@anthropic-ai/sdk";
import { ListBucketsCommand, S3Client } from "@aws-sdk/client-s3";
import {
  createService,
  setErrorHandler,
  SettableFuture,
  sleep,
  taskScope,
  TimeoutError,
} from "@belay/concurrent";
import axios from "axios";
import got from "got";
import ky from "ky";
import nodeFetch from "node-fetch";
import OpenAI from "openai";

// The current majors of these two do not load on Node 20.
const isNode20 = process.versions.node.startsWith("20.");
const { execa } = await import(isNode20 ? "execa" : "execa-10");
const { request } = await import(isNode20 ? "undici" : "undici-8");

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";
const model = (baseURL) => ({ baseURL, apiKey: "none", maxRetries: 0 });

/** Each reads a whole response from `url`. */
const CLIENTS = {
  "fetch": async (url, signal) => (await fetch(url, { signal })).text(),
  "axios": (url, signal) => axios.get(url, { signal, proxy: false }),
  "got": (url, signal) => got(url, { signal, retry: { limit: 0 } }),
  "ky": (url, signal) => ky(url, { signal, retry: 0 }).text(),
  "node-fetch": async (url, signal) =>
    (await nodeFetch(url, { signal })).text(),
  "undici": async (url, signal) => (await request(url, { signal })).body.text(),
  "OpenAI": (url, signal) => new OpenAI(model(url)).models.list({ signal }),
  "Anthropic": (url, signal) =>
    new Anthropic(model(url)).models.list({}, { signal }),
  "node:http": (url, signal) =>
    new Promise((resolve, reject) =>
      get(url, { signal }, resolve).on("error", reject)
    ),
  "AWS": (endpoint, abortSignal) =>
    new S3Client({
      endpoint,
      region: "none",
      maxAttempts: 1,
      defaultsMode: "legacy",
      credentials: { accessKeyId: "none", secretAccessKey: "none" },
    }).send(new ListBucketsCommand(), { abortSignal }),
};

// An abort in the body reaches these two as a plain ECONNRESET, which no rule
// can tell from a real one. The guide shows what to write for that.
const HEADERS_ONLY = ["node:http", "AWS"];

const OTHERS = {
  "child_process": (signal) => promisify(execFile)("sleep", ["60"], { signal }),
  "execa": (cancelSignal) => execa("sleep", ["60"], { cancelSignal }),
  "pipeline": (signal) =>
    pipeline(new PassThrough(), new PassThrough(), { signal }),
};

/** Calls `use` with the URL of a server, and a future of the next request's arrival. */
async function withServer(respond, use) {
  let arrival;
  const server = createServer((_, response) => {
    respond(response);
    arrival?.set();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  try {
    await use(
      `http://127.0.0.1:${server.address().port}`,
      () => arrival = new SettableFuture(),
    );
  } finally {
    server.close();
    server.closeAllConnections();
  }
}

async function assertAbortsCleanly(work, isUnderWay) {
  const poller = createService({ run: ({ signal }) => work(signal) });
  const arrived = isUnderWay();
  await poller.start();
  await arrived;
  await sleep(20);
  assert.equal(await poller.stop(), "TERMINATED");

  // Some clients make another error when the reason is a timeout.
  const reported = [];
  const previous = setErrorHandler((error) => reported.push(error));
  await assert.rejects(
    taskScope(({ signal }) => work(signal), { timeout: 100 }),
    TimeoutError,
  );
  setErrorHandler(previous);
  assert.deepEqual(reported, []);
}

const stallBody = (response) =>
  response.writeHead(200, { "content-type": "application/json" }).write("{");

for (const [name, client] of Object.entries(CLIENTS)) {
  Deno.test(`an error that an abort causes in ${name} is no failure, but a real error is`, async () => {
    for (
      const respond of HEADERS_ONLY.includes(name)
        ? [() => {}]
        : [() => {}, stallBody]
    ) {
      await withServer(
        respond,
        (url, arrival) =>
          assertAbortsCleanly((signal) => client(url, signal), arrival),
      );
    }
    // The connection breaks after the stop, in a request that has a signal of its own.
    await withServer((response) => response.destroy(), async (url) => {
      const run = ({ signal }) =>
        once(signal, "abort").then(() =>
          client(url, new AbortController().signal)
        );
      const poller = createService({ run });
      await poller.start();
      await assert.rejects(poller.stop());
    });
  });
}

for (const [name, work] of Object.entries(OTHERS)) {
  Deno.test(`an error that an abort causes in ${name} is no failure`, () =>
    assertAbortsCleanly(work, () => {}));
}
