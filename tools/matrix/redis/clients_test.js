import assert from "node:assert/strict";
import { Upstream } from "@belay/concurrent";
import { redisStore } from "@belay/concurrent/upstream/redis";
import { Redis } from "ioredis";
import { createClient } from "redis";
import { fullest, press, redisTest } from "./_support.js";

/** Each connects, and gives its `send` and what closes it. */
const CLIENTS = {
  async ioredis(url) {
    const client = new Redis(url);
    await client.ping();
    return [
      ([name, ...args]) => client.call(name, ...args),
      () => client.quit(),
    ];
  },
  async redis(url) {
    const client = await createClient({ url }).connect();
    return [(command) => client.sendCommand(command), () => client.close()];
  },
  ...globalThis.Bun && {
    async "Bun's own client"(url) {
      const client = new globalThis.Bun.RedisClient(url);
      await client.connect();
      return [
        ([name, ...args]) => client.send(name, args),
        () => client.close(),
      ];
    },
  },
};

for (const [name, connect] of Object.entries(CLIENTS)) {
  redisTest(`two members share a quota through ${name}`, async ({ server }) => {
    const connections = [await connect(server.url), await connect(server.url)];
    const quotas = { requests: { permits: 20, per: 500 } };
    const uses = await Promise.all(
      connections.map(([send]) =>
        press(
          new Upstream("shop", { quotas, store: redisStore(send) }),
          5,
          1500,
        )
      ),
    );
    const most = fullest(uses.flat(), 500);
    assert.ok(
      most > 10 && most <= 20 && uses.every(({ length }) => length > 10),
      `${most}`,
    );
    for (const [, close] of connections) await close();
  });
}
