// What an outage does to a cap, such as a daily one, on the real script in virtual time.

import assert from "node:assert/strict";
import { sleep } from "@belay/concurrent";
import {
  disconnect,
  keepBusy,
  shareUsed,
  simulationTest,
} from "./_simulation.js";
import { perSecond } from "./_support.js";

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const DAILY = { daily: { permits: 10_000, per: DAY, burst: 10_000 } };
const A_THIRD = { fallbackShare: 1 / 3, storeTimeout: 1000 };

const use = (member, daily, key) =>
  member.run(() => {}, { cost: { daily }, key, timeout: 10_000 });

/** Keeps `member` busy for `ms`, and gives its uses. */
async function usesIn(clock, member, ms, options) {
  const uses = [];
  const task = () => uses.push({ time: clock.now(), cost: 1 });
  await keepBusy(member, 3, ms, task, options);
  return uses;
}

for (const kind of ["refused", "lost", "stalled"]) {
  simulationTest(
    `when one replica's commands are ${kind} for 3 s, a daily cap loses only what it used`,
    async ({ join, reported }) => {
      const [unlucky, other] = [join(DAILY, A_THIRD), join(DAILY, A_THIRD)];
      await use(unlucky, 100);
      const outage = disconnect([unlucky], kind, 3000);
      for (let n = 0; n < 20; n++) await use(unlucky, 10);
      await outage;
      await sleep(2000);
      await use(unlucky, 10);
      await sleep(100);
      for (let n = 0; n < 20; n++) await use(other, 1);
      await use(other, 10_000 - 330);
      await assert.rejects(use(other, 1));
      assert.equal(reported.splice(0).length, 1);
    },
  );
}

for (const key of [undefined, "acme"]) {
  simulationTest(
    `a process ${
      key ? "with an idle key " : ""
    }uses its share of what a cap had left, at its share of the rate`,
    async ({ clock, join, reported }) => {
      const member = join({ ...DAILY, requests: perSecond(5) }, A_THIRD);
      await use(member, 9700, key);
      await sleep(MINUTE);
      await use(member, 1, "another"); // This lets the upstream forget idle keys.
      const [uses] = await Promise.all([
        usesIn(clock, member, HOUR, { key }),
        disconnect([member], "refused", HOUR),
      ]);
      assert.equal(uses.length, 100);
      const gap = (uses.at(-1).time - uses[0].time) / 99;
      // A third of 5 a second is rounded down to 1.
      assert.ok(gap >= 1000 && gap < 1010, `${gap}`);
      assert.equal(reported.splice(0).length, 1);
    },
  );
}

for (
  const [what, used, wasAlone, starts] of [
    // A key that is forgotten treats the cap as a rate, which is one call in 26 s.
    ["is forgotten within minutes if its cap has room", 1, false, 3],
    ["is kept while a rate would pass its share", 9970, false, 10],
    ["is kept while Redis has not heard of its use", 3, true, 60],
  ]
) {
  simulationTest(`an idle key ${what}`, async ({ clock, join, reported }) => {
    const member = join({ ...DAILY, requests: perSecond(3) }, A_THIRD);
    await use(member, used, "acme");
    if (wasAlone) {
      await Promise.all([
        disconnect([member], "refused", 1000),
        use(member, 1, "acme"),
      ]);
    }
    await sleep(6 * MINUTE);
    await use(member, 1, "another"); // This lets the upstream forget idle keys.
    // The outage comes first, or the key would hear from Redis again.
    const [, uses] = await Promise.all([
      disconnect([member], "refused", MINUTE),
      usesIn(clock, member, MINUTE - 500, { key: "acme" }),
    ]);
    assert.equal(uses.length, starts);
    assert.equal(reported.splice(0).length, 1);
  });
}

simulationTest(
  "each outage has a share of what the one before has left, true costs included",
  async ({ join, reported }) => {
    const member = join(DAILY, { fallbackShare: 0.5 });
    await use(member, 2000);
    for (const share of [4000, 2000, 1000]) {
      const outage = disconnect([member], "refused", 20_000);
      await member.run(({ setCost }) => setCost({ daily: share - 10 }));
      await member.run(({ setCost }) => setCost({ daily: 0 }), {
        cost: { daily: 5 },
      });
      await use(member, 10);
      await assert.rejects(use(member, 1), /Redis to come back/);
      await outage;
      await use(member, 0);
      await sleep(1000);
    }
    assert.equal(reported.splice(0).length, 3);
  },
);

simulationTest(
  "what was used alone counts once, even if telling Redis of it fails",
  async ({ join, reported }) => {
    const troubles = {
      refused: () => Promise.reject(new Error("OOM")),
      late: () => sleep(1100),
    };
    for (const [name, trouble] of Object.entries(troubles)) {
      const member = join(DAILY, { ...A_THIRD, name });
      await use(member, 1000);
      await Promise.all([
        disconnect([member], "refused", 1000),
        use(member, 500),
      ]);
      // The probe gets through, and the command after it does not.
      const told = member.commands + 2;
      member.trouble = () => member.commands === told && trouble();
      for (let n = 0; n < 5; n++) await use(member, 0).then(() => sleep(1000));
      await use(member, 8500);
      await assert.rejects(use(member, 1));
    }
    assert.equal(reported.splice(0).length, 4);
  },
);

simulationTest(
  "a cap that is spread and in full use goes on through a long outage, and after it",
  async ({ clock, join, reported }) => {
    const tokens = { permits: 180, per: MINUTE };
    const members = [1, 2, 3].map(() =>
      join({ tokens, requests: perSecond(30) }, A_THIRD)
    );
    const busy = members.map((member) => usesIn(clock, member, 5 * MINUTE));
    await sleep(1.5 * MINUTE);
    await disconnect(members, "refused", 2.5 * MINUTE);
    const uses = (await Promise.all(busy)).flat();
    const admitted = { permits: 180 + members.length, per: MINUTE };
    for (let from = 0; from < 5 * MINUTE; from += 10_000) {
      const used = shareUsed(uses, admitted, from, from + 10_000);
      assert.ok(used > 0.8, `${used} from ${from}`);
    }
    assert.equal(reported.splice(0).length, 3);
  },
);
