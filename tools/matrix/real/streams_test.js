// An upstream's stream reads the real `openai` client's, on loopback.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { sleep, Upstream } from "@belay/concurrent";
import OpenAI from "openai";

const event = (data) => `data: ${JSON.stringify(data)}\n\n`;
const word = (content) => event({ choices: [{ delta: { content } }] });
const END = `${
  event({ choices: [], usage: { total_tokens: 5000 } })
}data: [DONE]\n\n`;

/** Runs `body` with a way to ask a server that calls each of `handlers` in turn. */
function streamTest(name, handlers, body) {
  Deno.test(name, async () => {
    const server = createServer((request, response) => {
      request.resume();
      response.setHeader("content-type", "text/event-stream");
      handlers.shift()(response);
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    const client = new OpenAI({
      baseURL: `http://127.0.0.1:${server.address().port}`,
      apiKey: "none",
      maxRetries: 0,
    });
    const models = new Upstream("models", {
      maxAttempts: 3,
      quotas: { tokens: { permits: 60_000, per: { minutes: 1 } } },
      attemptTimeout: 2000,
    });
    async function ask(words) {
      const stream = await models.stream(async function* ({ signal, setCost }) {
        const request = { model: "any", messages: [], stream: true };
        for await (
          const chunk of await client.chat.completions.create(request, {
            signal,
          })
        ) {
          if (chunk.usage) setCost({ tokens: chunk.usage.total_tokens });
          else yield chunk.choices[0].delta.content;
        }
      }, { cost: { tokens: 100 } });
      for await (const each of stream) words.push(each);
    }
    try {
      await body(ask, models);
      assert.deepEqual([handlers.length, models.status().running], [0, 0]);
    } finally {
      server.closeAllConnections?.();
      server.close();
    }
  });
}

streamTest(
  "a stream of the openai client is retried before its first chunk, and sets its cost",
  [
    (response) => response.writeHead(503).end(),
    (response) => response.end(word("Tie ") + word("in.") + END),
  ],
  async (ask, models) => {
    const words = [];
    await ask(words);
    assert.deepEqual(words, ["Tie ", "in."]);
    await assert.rejects(
      models.run(() => {}, { timeout: 400 }),
      /a permit of tokens/,
    );
  },
);

streamTest(
  "a stream of the openai client that is dropped or stalls fails, and repeats no chunk",
  [
    (
      response,
    ) => (response.write(word("Tie ")),
      sleep(200).then(() => response.socket.destroy())),
    (response) => response.write(word("Tie ")),
  ],
  async (ask) => {
    // This client ends its stream without an error when its signal aborts.
    for (
      const expected of [(error) => error.name !== "TimeoutError", {
        name: "TimeoutError",
      }]
    ) {
      const words = [];
      await assert.rejects(ask(words), expected);
      assert.deepEqual(words, ["Tie "]);
    }
  },
);
