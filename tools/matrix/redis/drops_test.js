// A connection that drops lets no quota be passed, whatever the client does about it.

import assert from "node:assert/strict";
import { Upstream } from "@belay/concurrent";
import { redisStore } from "@belay/concurrent/upstream/redis";
import { Redis as OlderRedis } from "ioredis-5";
import { CLIENTS, connectIoredis } from "./_clients.js";
import { until } from "./_redis.js";
import { startRelay } from "./_relay.js";
import { AS_JSON, daily, redisTest } from "./_support.js";
import { seeded } from "./tests/_creeping.js";

const [CAP, ESTIMATE] = [1000, 50];

/** Uses up a cap through one client, with true costs below their estimates. */
async function useUp(server, name, connectClient, random) {
  const relay = await startRelay(server.port);
  const [send, close] = await connectClient(relay.url);
  const models = new Upstream(name, {
    quotas: daily(CAP),
    store: redisStore(send),
    waitForReady: true,
  });
  async function logged() {
    const value = await server.cli("EVAL", AS_JSON, 1, `belay:v1:${name}`);
    return Object.values(JSON.parse(value).quotas.tokens.counts)
      .reduce((sum, count) => sum + count, 0);
  }
  const stop = new AbortController();
  let [used, lastUse] = [0, Date.now()];
  const call = () =>
    models.run(({ setCost }) => {
      const tokens = 15 + Math.floor(20 * random());
      [used, lastUse] = [used + tokens, Date.now()];
      setCost({ tokens });
    }, { cost: { tokens: ESTIMATE }, signal: stop.signal })
      .then(() => new Promise((resolve) => setTimeout(resolve, 5)));
  await call();
  relay.fateOf = (data) => {
    // A grant that is lost wastes permits, which would hide a refund that counts twice.
    const isRefundAlone = data.includes('"receipt"') &&
      !data.includes('"asks":[[');
    if (random() >= (isRefundAlone ? 0.3 : 0.02)) return undefined;
    return random() < 0.25 ? "command lost" : "reply lost";
  };
  const calls = (async () => {
    while (true) await call();
  })().catch((error) => assert.equal(error, stop.signal.reason));
  await until(async () =>
    Date.now() - lastUse > 1000 && await logged() > CAP - ESTIMATE
  );
  relay.fateOf = undefined;
  stop.abort();
  await calls;
  await until(() => send(["ping"]).catch(() => {}));
  await close();
  await relay.close();
  return { name, used, logged: await logged(), drops: relay.drops };
}

redisTest(
  "a connection that drops at seeded moments lets no client pass a cap",
  async ({ server, reported }) => {
    const clients = {
      ...CLIENTS,
      "ioredis 5.4": (url) => connectIoredis(new OlderRedis(url)),
    };
    const results = await Promise.all(
      Object.entries(clients).map(([name, connectClient], i) =>
        useUp(server, name, connectClient, seeded(i + 1))
      ),
    );
    for (const { used, logged, drops } of results) {
      assert.ok(
        drops > 0 && used > CAP / 3 && used <= logged && logged <= CAP,
        JSON.stringify(results),
      );
    }
    console.log(JSON.stringify(results));
    assert.ok(reported.splice(0).every((error) => /Redis failed/.test(error)));
  },
);
