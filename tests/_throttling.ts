// Checks an upstream with a real HTTP client, against a server on loopback.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer, type RequestListener } from "node:http";
import type { AddressInfo } from "node:net";
import type { Upstream } from "../mod.ts";

async function withServer(
  listener: RequestListener,
  body: (url: string) => Promise<void>,
) {
  const server = createServer(listener);
  await once(server.listen(0, "127.0.0.1"), "listening");
  try {
    await body(`http://127.0.0.1:${(server.address() as AddressInfo).port}/`);
  } finally {
    const closed = once(server.close(), "close");
    server.closeAllConnections();
    await closed;
  }
}

/** Adds the tests of one client, whose function is like `fetch`. */
export function testClient(
  name: string,
  get: typeof fetch,
  type: typeof Upstream,
) {
  Deno.test(`${name} sends no request during a Retry-After, with no hook`, async () => {
    const statuses = [429, 200, 503, 200, 200, 200, 500];
    let [bannedUntil, early] = [0, 0];
    await withServer((_, response) => {
      if (performance.now() < bannedUntil) early++;
      const status = statuses.shift()!;
      if (status === 429 || status === 503) {
        response.setHeader("retry-after", "0.3");
        bannedUntil = performance.now() + 295; // A timer may fire a little early.
      }
      response.writeHead(status).end(`Body of ${status}`);
    }, async (url) => {
      // With one slot, no request is on its way when a ban begins.
      const shop = new type("shop", { concurrency: 1 });
      const bodies = await Promise.all(Array.from({ length: 5 }, async () => {
        const response = await shop.run(({ signal }) => get(url, { signal }));
        return await response.text();
      }));
      assert.deepEqual([early, statuses, bodies.sort()], [0, [], [
        ...Array(4).fill("Body of 200"),
        "Body of 500",
      ]]);
    });
  });

  Deno.test(`no response of ${name} that was retried keeps its connection`, async () => {
    const closings: Promise<unknown>[] = [];
    let finish = () => {};
    await withServer((_, response) => {
      // No body ends by itself, so only the client can close a connection.
      response.writeHead(503).write("Try ");
      if (closings.length < 4) closings.push(once(response, "close"));
      else finish = () => response.end("later");
    }, async (url) => {
      const shop = new type("shop", { maxAttempts: 5, minDelay: 1 });
      // Holding them keeps the collector from closing their connections.
      const responses: Response[] = [];
      const last = await shop.run(async ({ signal }) =>
        responses[responses.push(await get(url, { signal })) - 1]!
      );
      const signal = AbortSignal.timeout(30_000);
      await Promise.race([Promise.all(closings), once(signal, "abort")]);
      finish();
      assert.deepEqual([signal.aborted, responses.length, await last.text()], [
        false,
        5,
        "Try later",
      ]);
    });
  });
}
