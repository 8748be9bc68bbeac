import assert from "node:assert/strict";
import { sleep } from "@belay/concurrent";
import { fullest, perSecond, press, redisTest } from "./_support.js";

const HUNDRED = { requests: perSecond(100) };
const between = (uses, start, end) =>
  uses.filter(({ time }) => time > start && time < end);

redisTest(
  "SCRIPT FLUSH and FLUSHALL under load fail no call",
  async ({ join, server }) => {
    const members = [await join(HUNDRED), await join(HUNDRED)];
    const pressing = Promise.all(
      members.map((member) => press(member, 10, 2500)),
    );
    await sleep(500);
    await server.cli("SCRIPT", "FLUSH");
    await server.cli("FLUSHALL");
    const flushedAt = performance.now();
    const after = between((await pressing).flat(), flushedAt + 100, Infinity);
    assert.ok(after.length > 50 && fullest(after, 1000) <= 100);
  },
);

for (const fallbackShare of [0, 0.25]) {
  redisTest(
    `with a client that queues commands for ever, and a share of ${fallbackShare}, a restart fails no call`,
    async ({ join, server, reported }) => {
      const store = { timeout: 300, fallbackShare };
      const members = [
        await join(HUNDRED, { store }),
        await join(HUNDRED, { store }),
      ];
      const pressing = Promise.all(
        members.map((member) => press(member, 10, 5500)),
      );
      await sleep(500);
      await server.kill();
      const killedAt = performance.now();
      await sleep(2500);
      const restartedAt = performance.now();
      await server.start();
      const uses = (await pressing).flat();

      // A task reads the clock a little after its grant, so the span is a little short.
      const alone = fullest(between(uses, killedAt + 200, restartedAt), 980);
      assert.ok(
        fallbackShare ? alone > 25 && alone <= 50 : alone === 0,
        `${alone}`,
      );
      const shared = fullest(between(uses, restartedAt + 700, Infinity), 1000);
      assert.ok(shared > 60 && shared <= 100, `${shared}`);
      assert.deepEqual(reported.splice(0).map(({ cause }) => cause.name), [
        "TimeoutError",
        "TimeoutError",
      ]);
    },
  );
}

redisTest(
  "a Redis that refuses writes is one outage, and grants nothing extra",
  async ({ join, server, reported }) => {
    const member = await join({ requests: { permits: 10, per: 60_000 } }, {
      store: { fallbackShare: 0.5 },
    });
    await server.cli("CONFIG", "SET", "maxmemory", "1");
    assert.deepEqual([
      (await press(member, 5, 1500)).length,
      reported.splice(0).length,
    ], [1, 1]);
  },
);

redisTest(
  "10,000 keys finish their work after Redis has been frozen for three seconds",
  async ({ join, server, reported }) => {
    const [sentAt, uses] = [[], []];
    let [pending, mostPending] = [0, 0];
    const wrap = (send) => (command) => {
      sentAt.push(performance.now());
      mostPending = Math.max(mostPending, ++pending);
      return send(command).finally(() => pending--);
    };
    const member = await join({ requests: perSecond(1) }, { wrap });
    let frozen;
    async function work(key) {
      for (let call = 0; call < 2; call++) {
        await member.run(() => uses.push(key), { key });
        // Progress starts the freeze, so that it finds work left on any machine.
        if (uses.length >= 2000) frozen ??= freeze();
      }
    }
    async function freeze() {
      const [start, done] = [performance.now(), uses.length];
      await server.freeze(3000);
      const isLate = (time) => time > start + 2000 && time < start + 3000;
      return { done, lateCommands: sentAt.filter(isLate).length };
    }
    await Promise.all(Array.from({ length: 10_000 }, (_, i) => work(`${i}`)));

    const { done, lateCommands } = await frozen;
    assert.deepEqual([uses.length, done < 10_000], [20_000, true]);
    assert.ok(lateCommands <= 4, `${lateCommands} commands in the last second`);
    assert.ok(mostPending <= 1010, `${mostPending} commands at once`);
    const causes = reported.splice(0).map(({ cause }) => cause.name);
    assert.deepEqual([...new Set(causes)], ["TimeoutError"]);
  },
);

redisTest(
  "keys whose values are of the wrong type or corrupt hold up no other, and come back",
  async ({ join, server, reported }) => {
    const keys = ["list", "text"].map((key) =>
      `belay:v1-key:["shop","${key}"]`
    );
    await server.cli("LPUSH", keys[0], "x");
    await server.cli("SET", keys[1], "nonsense");
    const member = await join(HUNDRED);
    let started = 0;
    const broken = ["list", "text"].map((key) =>
      member.run(() => started++, { key })
    );
    for (let n = 0; n < 50; n++) await member.run(() => {}, { key: "good" });
    assert.equal(started, 0);
    await server.cli("DEL", ...keys);
    await Promise.all(broken);
    assert.equal(reported.splice(0).length, 1);
  },
);
