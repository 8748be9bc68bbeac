import assert from "node:assert/strict";
import { Upstream } from "@belay/concurrent";
import { redisStore } from "@belay/concurrent/upstream/redis";
import { Cluster } from "ioredis";
import { Cluster as OlderCluster } from "ioredis-5";
import { createCluster } from "redis";
import { startCluster } from "./_redis.js";
import { fullest, perSecond, press } from "./_support.js";

Deno.test("on a Cluster of three, ioredis 5.4, ioredis 6 and redis share the quotas of any name", async () => {
  const cluster = await startCluster();
  const { port, url } = cluster.nodes[0];
  const ioredis = new Cluster([{ host: "127.0.0.1", port }]);
  const older = new OlderCluster([{ host: "127.0.0.1", port }], {
    enableAutoPipelining: true,
    autoPipeliningIgnoredCommands: ["eval"], // The manual asks for this.
  });
  const nodeRedis = createCluster({ rootNodes: [{ url }] });
  try {
    await Promise.all([ioredis.ping(), older.ping(), nodeRedis.connect()]);
    const stores = [
      redisStore(([name, ...args]) => ioredis.call(name, ...args)),
      redisStore(([name, ...args]) => older.call(name, ...args)),
      redisStore((command, key) => nodeRedis.sendCommand(key, false, command)),
    ];
    const quotas = { requests: perSecond(20), tokens: perSecond(40) };
    await Promise.all(
      ["shop", "a}b", "{}", "{x} y", "", "models", "maps", "mail"].map(
        async (name) => {
          const uses = await Promise.all(
            stores.map((store) =>
              press(new Upstream(name, { quotas, store }), 3, 2000)
            ),
          );
          assert.ok(
            fullest(uses.flat(), 1000) <= 20 &&
              uses.every(({ length }) => length > 8),
            name,
          );
        },
      ),
    );
    const sizes = await Promise.all(
      cluster.nodes.map((node) => node.cli("DBSIZE")),
    );
    assert.ok(sizes.every((size) => Number(size) > 0), `${sizes}`);
  } finally {
    await Promise.allSettled([ioredis.quit(), older.quit(), nodeRedis.close()]);
    await cluster.stop();
  }
});
