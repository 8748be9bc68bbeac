// A loopback server on which some pages go wrong at the first try. When it
// closes, it prints what it saw of the crawler's manners.

import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";

/** A server that is listening. */
export interface FlakyServer {
  readonly origin: string;
  close(): Promise<void>;
}

/** Starts the server, on a free port. */
export async function startFlakyServer(): Promise<FlakyServer> {
  const arrivals: number[] = [];
  const tried = new Set<number>();
  const notBefore = new Map<number, number>();
  const seen = { open: 0, mostAtOnce: 0, tooSoon: 0, stalled: 0 };

  const server = createServer((request, response) => {
    const page = Number(request.url!.slice(1));
    const now = performance.now();
    const fault = tried.has(page) ? undefined : page % 200;
    tried.add(page);
    arrivals.push(now);
    if (now < (notBefore.get(page) ?? 0)) seen.tooSoon++;
    seen.mostAtOnce = Math.max(seen.mostAtOnce, ++seen.open);
    response.on("close", () => seen.open--);

    if (fault === 7 && page % 1000 === 7) {
      // A date has whole seconds, so this one is from one to two seconds away.
      const date = new Date(Date.now() + 2000).toUTCString();
      notBefore.set(page, now + 990);
      response.writeHead(429, { "retry-after": page < 1000 ? "1" : date })
        .end();
    } else if (fault === 13) {
      seen.stalled++;
      response.write("<html>"); // And no more, for ever.
    } else if (fault === 19) response.destroy();
    else if (fault && fault % 50 === 25) response.writeHead(503).end();
    else setTimeout(() => response.end(`<html>${page}</html>`), 60);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");

  return {
    origin: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    async close() {
      // In the other order, Deno 2.2 leaves the connections open.
      server.closeAllConnections();
      await once(server.close(), "close");
      const seconds = (arrivals.at(-1)! - arrivals[0]!) / 1000;
      console.log(
        `The server closed after ${arrivals.length} requests in ${
          seconds.toFixed(2)
        } s: ` +
          `at most ${seen.mostAtOnce} at once, ${seen.stalled} stalled, ` +
          `${seen.tooSoon} before their Retry-After. It was asked for ${tried.size} pages`,
      );
    },
  };
}
