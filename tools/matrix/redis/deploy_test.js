// During a deploy, processes of the last release and of this one keep one quota.

import assert from "node:assert/strict";
import { sleep } from "@belay/concurrent";
import {
  disconnect,
  keepBusy,
  shareUsed,
  simulationTest,
} from "./_simulation.js";
import { daily, perSecond } from "./_support.js";
import { Upstream } from "./release/dist/mod.js";
import { redisStore } from "./release/dist/upstream/redis/mod.js";

/** The settings of a process of the last release. */
const RELEASED = { library: { Upstream, redisStore } };

const ORDERS = {
  "the last release": [RELEASED, {}],
  "this release": [{}, RELEASED],
};

for (const [name, [writer, reader]] of Object.entries(ORDERS)) {
  simulationTest(
    `permits, true costs and pauses that ${name} has stored count for the other`,
    async ({ clock, join }) => {
      const quotas = { tokens: { permits: 100, per: 60_000, burst: 100 } };
      const options = { retryAfter: () => 200_000, maxAttempts: 1 };
      const [first, second] = [writer, reader].map((release) =>
        join(quotas, { ...release, ...options })
      );
      const startOf = (tokens) =>
        second.run(() => clock.now(), { cost: { tokens } });
      await first.run(({ setCost }) => setCost({ tokens: 60 }), {
        cost: { tokens: 90 },
      });
      await sleep(10);
      assert.ok(await startOf(40) < 100);
      const late = await startOf(1);
      assert.ok(late > 60_000 && late < 61_500, `${late}`);

      await assert.rejects(first.run(() => Promise.reject("429")));
      await sleep(10);
      const resumed = await startOf(1) - late;
      assert.ok(resumed > 200_000 && resumed < 202_000, `${resumed}`);
    },
  );
}

simulationTest(
  "what this release has used of a cap in an outage counts for the last release",
  async ({ join, reported }) => {
    const [old, current] = [RELEASED, { fallbackShare: 0.5 }].map((
      settings,
    ) => join(daily(1000), settings));
    const use = (member, tokens) =>
      member.run(() => {}, { cost: { tokens }, timeout: 10_000 });
    await use(old, 200);
    await use(current, 100);
    await Promise.all([
      disconnect([current], "refused", 1000),
      use(current, 300),
    ]);
    await use(current, 1);
    await sleep(1000);
    await use(old, 399);
    await assert.rejects(use(old, 1));
    assert.equal(reported.splice(0).length, 1);
  },
);

for (
  const quota of [
    perSecond(2),
    perSecond(100),
    perSecond(100, 100),
    perSecond(2000),
  ]
) {
  simulationTest(
    `in a rolling deploy from the last release, ${quota.permits} a second with a burst of ${quota.burst} is used and never passed`,
    async ({ clock, join, random }) => {
      const uses = [];
      const during = async (settings, from, to) => {
        const member = join({ tokens: quota }, settings);
        const use = ({ setCost }) => {
          uses.push({ time: clock.now(), cost: 1, settings });
          setCost({ tokens: 1 });
        };
        await sleep(from);
        const cost = { tokens: quota.permits > 2 && random() < 0.5 ? 2 : 1 };
        await keepBusy(member, 20, to - from, use, { cost });
      };
      await Promise.all([
        during(RELEASED, 0, 4000),
        during(RELEASED, 0, 6000),
        during({}, 2000, 8000),
        during({}, 4000, 8000),
      ]);
      const mixed = uses.filter(({ time }) => time > 2000 && time < 6000);
      const own = mixed.filter(({ settings }) => settings !== RELEASED);
      const [used, after] = [[2000, 6000], [7000, 8000]].map((span) =>
        shareUsed(uses, quota, ...span)
      );
      console.log(
        `${used} used, of which this release has ${own.length} of ${mixed.length}; afterwards, ${after}`,
      );
      assert.ok(used >= 0.85 && after >= 0.5, `${used}, ${after}`);
    },
  );
}

simulationTest(
  "a refund that is sent again counts once, although the last release has written in between",
  async ({ join }) => {
    const [old, current] = [join(daily(1000), RELEASED), join(daily(1000))];
    const use = (tokens) =>
      old.run(() => {}, { cost: { tokens }, timeout: 10_000 });
    await current.run(({ setCost }) => {
      current.deliver = (run) => (run(), use(500).then(run));
      setCost({ tokens: 100 });
    }, { cost: { tokens: 500 } });
    await sleep(100);
    await use(400);
    await assert.rejects(use(1));
  },
);
