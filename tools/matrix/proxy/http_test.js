// Clients whose promises have methods of their own, against a loopback server.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { SimpleTimeLimiter, TimeoutError, toFuture } from "@belay/concurrent";
import { FakeScheduledExecutor } from "@belay/concurrent/testing";
import Bluebird from "bluebird";
import ky from "ky";
import OpenAI from "openai";
import { assertTimesOut, collect, compare, limit, SHORT } from "./_compare.js";

const ask = (model) => ({ model, messages: [{ role: "user", content: "Hi" }] });
const message = { role: "assistant", content: "Hello" };
const chunk = (delta, finish_reason = null) =>
  `data: ${
    JSON.stringify({ id: "1", choices: [{ index: 0, delta, finish_reason }] })
  }\n\n`;

/** Both methods take their request options second. */
function withSignal(args, signal, method) {
  if (!["chat.completions.create", "files.list"].includes(method)) return args;
  return [args[0], { ...args[1], signal }];
}

/** Calls `body` with a client and its server, where the word "stall" hangs a request. */
async function withServer(body) {
  const sent = [];
  const server = createServer(async (request, response) => {
    const { method, url, headers } = request;
    const json = await text(request);
    sent.push({ method, url, json, headers: { ...headers, host: "" } });
    const reply = (status, value) =>
      response.writeHead(status, { "content-type": "application/json" })
        .end(JSON.stringify(value));
    const { model, stream } = JSON.parse(json || "{}");
    const after = new URL(url, "http://localhost").searchParams.get("after");
    if (stream) {
      response.writeHead(200, { "content-type": "text/event-stream" });
      response.write(chunk(message));
      if (model !== "stall") {
        response.end(chunk({}, "stop") + "data: [DONE]\n\n");
      }
    } else if (model === "stall" || after === "stall") server.emit("stall");
    else if (model === "missing") {
      reply(404, { error: { message: "No model" } });
    } else if (model) reply(200, { choices: [{ message }] });
    else {
      const id = url.includes("purpose=slow")
        ? "stall"
        : `${Number(after) + 1}`;
      reply(200, { data: [{ id }], has_more: id !== "3" });
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const baseURL = `http://127.0.0.1:${server.address().port}/v1`;
  const signals = [];
  const client = new OpenAI({
    baseURL,
    apiKey: "none",
    maxRetries: 0,
    fetch: (url, init) => (signals.push(init.signal), fetch(url, init)),
  });
  try {
    return await body({ client, server, baseURL, sent, signals });
  } finally {
    server.closeAllConnections();
    server.close();
  }
}

/** A proxy whose limit passes when the test says so, however slow the machine. */
function limitByHand(target, options) {
  const scheduler = new FakeScheduledExecutor();
  return {
    limited: new SimpleTimeLimiter({ scheduler }).newProxy(target, 10, options),
    expire: () => scheduler.tick(10),
  };
}

Deno.test("newProxy() changes nothing that openai does", async () => {
  const { results, sent } = await compare(
    (wrap) =>
      withServer(async ({ client, sent }) => {
        const openai = wrap(client);
        const { completions } = openai.chat;
        const { data, response } = await completions.create(ask("a"))
          .withResponse();
        const page = await openai.files.list();
        const deltas = [];
        const results = [
          await completions.create(ask("a")),
          [data, response.status],
          await (await completions.create(ask("a")).asResponse()).json(),
          await completions.parse(ask("a")),
          await collect(
            await completions.create({ ...ask("a"), stream: true }),
          ),
          await collect(completions.stream(ask("a"))),
          await completions.stream(ask("a"))
            .on("content", (delta) => deltas.push(delta)).finalContent(),
          deltas,
          await collect(openai.files.list()),
          [page.data, (await page.getNextPage()).data],
          await openai.withOptions({ apiKey: "other" }).chat.completions.create(
            ask("a"),
          ),
          await completions.create(ask("missing"))
            .catch((error) => error instanceof OpenAI.NotFoundError),
        ];
        return { results, sent };
      }),
    { withSignal },
  );
  assert.deepEqual(results[8], [{ id: "1" }, { id: "2" }, { id: "3" }]);
  assert.deepEqual([results.at(-1), sent.length], [true, 14]);
});

Deno.test("newProxy() times out a call of openai, and aborts its request", () =>
  withServer(async ({ client, server, signals }) => {
    const { limited, expire } = limitByHand(client, { withSignal });
    server.on("stall", expire);
    const create = () => limited.chat.completions.create(ask("stall"));
    await assertTimesOut(create());
    await assertTimesOut(create().withResponse());
    const ids = [];
    await assert.rejects(async () => {
      for await (const { id } of limited.files.list({ purpose: "slow" })) {
        ids.push(id);
      }
    }, TimeoutError);
    assert.deepEqual(ids, ["stall"]);

    server.off("stall", expire);
    const future = toFuture(create());
    await once(server, "stall");
    future.cancel();
    const stalled = [signals[0], signals[1], signals[3], signals[4]];
    assert.ok(stalled.every((signal) => signal.aborted));

    await assertTimesOut(
      limit(client, SHORT, { withSignal }).chat.completions.create(
        ask("stall"),
      ),
    );
  }));

Deno.test("newProxy() times out a stream of openai that stalls, and closes it", () =>
  withServer(async ({ client, signals }) => {
    const { limited, expire } = limitByHand(client);
    const stream = limited.chat.completions.stream(ask("stall"));
    const iterator = stream[Symbol.asyncIterator]();
    assert.deepEqual((await iterator.next()).value.choices[0].delta, message);
    const next = iterator.next();
    const ended = new Promise((resolve) => stream.on("abort", resolve));
    expire();
    await assertTimesOut(next);
    await ended;
    assert.ok(signals[0].aborted);
  }));

Deno.test("newProxy() keeps the shortcuts on a promise of ky", () =>
  withServer(async ({ server, baseURL }) => {
    const { limited, expire } = limitByHand(
      ky.create({ prefix: baseURL, timeout: false, retry: 0 }),
      { withSignal: ([url], signal) => [url, { signal }] },
    );
    server.on("stall", expire);
    assert.deepEqual((await limited.get("files").json()).data, [{ id: "1" }]);
    assert.equal((await (await limited("files")).json()).has_more, true);
    await assertTimesOut(limited.get("files?after=stall").json());
  }));

Deno.test("newProxy() keeps the methods of a Bluebird promise, and limits their result", async () => {
  const limited = limit(
    { list: (promise) => Bluebird.resolve(promise) },
    SHORT,
  );
  assert.deepEqual(await limited.list([1, 2]).map((n) => 2 * n), [2, 4]);
  await assertTimesOut(limited.list(new Promise(() => {})).map(String));
});
