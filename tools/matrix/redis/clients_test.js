import assert from "node:assert/strict";
import { sleep, Upstream } from "@belay/concurrent";
import { redisStore } from "@belay/concurrent/upstream/redis";
import { Redis } from "ioredis";
import { Redis as OlderRedis } from "ioredis-5";
import { createClient } from "redis";
import { CLIENTS, connectIoredis } from "./_clients.js";
import { startRedis } from "./_redis.js";
import { startRelay } from "./_relay.js";
import { daily, fullest, press, redisTest, startOf } from "./_support.js";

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

  redisTest(
    `what a last call had to say arrives, although ${name} is closed straight after it`,
    async ({ server, join }) => {
      const quotas = { tokens: { permits: 100, per: 60_000, burst: 100 } };
      const [send, close] = await connect(server.url);
      const start = performance.now();
      await assert.rejects(
        new Upstream("shop", {
          quotas,
          store: redisStore(send),
          retryAfter: () => 700,
          maxAttempts: 1,
        }).run(({ setCost }) => {
          setCost({ tokens: 0 });
          throw new Error("429");
        }, { cost: { tokens: 100 } }),
      );
      await close();
      await sleep(100);
      const next = await startOf(await join(quotas), {
        cost: { tokens: 100 },
        timeout: 10_000,
      });
      assert.ok(next - start >= 700);
    },
  );
}

redisTest("ioredis 5.4 and 6 apply a keyPrefix alike", async ({ server }) => {
  for (const Client of [OlderRedis, Redis]) {
    const client = new Client(server.url, { keyPrefix: "app:" });
    const store = redisStore(([name, ...args]) => client.call(name, ...args));
    await startOf(
      new Upstream("shop", {
        quotas: { requests: { permits: 9, per: 60_000, burst: 9 } },
        store,
      }),
    );
    await client.quit();
    assert.equal(await server.cli("KEYS", "*"), "app:belay:v1:shop");
  }
});

redisTest(
  "redis needs the store's prefix in place of its keyPrefix",
  async ({ server }) => {
    const client = await createClient({ url: server.url, keyPrefix: "app:" })
      .connect();
    const store = redisStore((command) => client.sendCommand(command), {
      prefix: "app:belay",
    });
    await startOf(new Upstream("shop", { quotas: daily(9), store }));
    await client.close();
    assert.equal(await server.cli("KEYS", "*"), "app:belay:v1:shop");
  },
);

redisTest(
  "with the manual's reconnectOnError, ioredis follows a failover that keeps its connection",
  async ({ server, reported }) => {
    const [relay, successor] = [
      await startRelay(server.port),
      await startRedis(),
    ];
    const [send, close] = await connectIoredis(
      new Redis(relay.url, {
        reconnectOnError: (error) => error.message.includes("READONLY"),
      }),
    );
    try {
      const shop = new Upstream("shop", {
        quotas: daily(9),
        store: redisStore(send),
      });
      await startOf(shop);
      await server.cli("REPLICAOF", "127.0.0.1", successor.port);
      relay.port = successor.port;
      await startOf(shop, { timeout: 30_000 });
      assert.equal(await successor.cli("DBSIZE"), "1");
      assert.match(`${reported.splice(0)}`, /READONLY/);
    } finally {
      await close();
      await Promise.all([relay.close(), successor.stop()]);
    }
  },
);

redisTest(
  "the commands that the manual lists are all that an ACL must allow",
  async ({ server }) => {
    await server.cli(
      ..."ACL SETUSER belay on >rope ~belay:* +eval +get +set +time".split(" "),
    );
    const client = new Redis(server.url, {
      username: "belay",
      password: "rope",
      enableReadyCheck: false,
    });
    const store = redisStore(([name, ...args]) => client.call(name, ...args));
    const shop = new Upstream("shop", {
      quotas: { requests: { permits: 9, per: 1000 } },
      store,
    });
    try {
      for (const key of [undefined, "acme"]) {
        await startOf(shop, {
          key,
          timeout: 5000,
        });
      }
    } finally {
      client.disconnect();
    }
  },
);
