// A fake model API on loopback. It enforces two quotas as requests arrive.

import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";

/** The quotas, as the example's flags. */
export const QUOTAS = { requests: 150, tokens: 9000, seconds: 3 };

/**
 * Starts the server. It refuses a text with "bad" in it, and fails every 23rd request.
 * A check may set `isDown`, `latency` and `countsUpFront` in its `state`.
 */
export async function startModelServer() {
  const seen = { 200: 0, 400: 0, 429: 0, 500: 0, 503: 0 };
  const state = {
    seen,
    successes: new Map(),
    /** The requests that counted for the quotas. */
    accepted: [],
    /** How many requests their clients aborted before the response. */
    aborted: 0,
    isDown: false,
    latency: () => 30,
    countsUpFront: false,
  };
  let recent = [];
  let count = 0;

  function statusFor(content, tokens) {
    const now = performance.now();
    recent = recent.filter(({ time }) => now - time < 1000 * QUOTAS.seconds);
    const used = recent.reduce((sum, each) => sum + each.tokens, tokens);
    if (recent.length >= QUOTAS.requests || used > QUOTAS.tokens) return 429;
    recent.push({ time: now, tokens });
    state.accepted.push({ time: now, tokens });
    if (state.isDown) return 503;
    if (++count % 23 === 0) return 500;
    return content.includes("bad") ? 400 : 200;
  }

  const server = createServer(async (request, response) => {
    const { messages: [{ content }], max_completion_tokens: most } = await json(
      request,
    );
    response.on(
      "close",
      () => state.aborted += Number(!response.writableEnded),
    );
    const tokens = Math.ceil(content.length / 4) + 20;
    const status = statusFor(
      content,
      state.countsUpFront ? Math.max(most, tokens) : tokens,
    );
    seen[status]++;
    if (status === 200) {
      state.successes.set(content, (state.successes.get(content) ?? 0) + 1);
    }
    const body = status === 200
      ? {
        choices: [{ message: { content: content.split(" ")[1] } }],
        usage: { total_tokens: tokens },
      }
      : { error: { message: `status ${status}` } };
    setTimeout(() => {
      response.writeHead(status, { "content-type": "application/json" }).end(
        JSON.stringify(body),
      );
    }, state.latency());
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    state,
    url: `http://127.0.0.1:${server.address().port}/v1`,
    close: () => server.close().closeAllConnections(),
  };
}
