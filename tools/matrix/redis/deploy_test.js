// During a deploy, processes of an earlier release and of this one keep one quota.

import assert from "node:assert/strict";
import { sleep } from "@belay/concurrent";
import { cutOff, keepBusy, shareUsed, simulationTest } from "./_simulation.js";
import { perSecond } from "./_support.js";

const daily = (permits) => ({
  tokens: { permits, per: 86_400_000, burst: permits },
});

const AS_JSON =
  'return cjson.encode(cmsgpack.unpack(redis.call("GET", KEYS[1])))';

/** Checks that `value` has every field of `earlier`, however deep, unchanged. */
function assertHolds(value, earlier, path = "value") {
  if (typeof earlier !== "object") {
    return assert.equal(value, earlier, `${path}: ${value}, not ${earlier}`);
  }
  for (const name of Object.keys(earlier)) {
    assertHolds(value?.[name], earlier[name], `${path}.${name}`);
  }
}

for (const commit of ["cda787f", "ac51aad"]) {
  const { Upstream } = await import(`./${commit}/dist/mod.js`);
  const { redisStore } = await import(`./${commit}/dist/upstream/redis/mod.js`);
  testBeside(commit, { library: { Upstream, redisStore } });
}

/** `RELEASED` is the settings of a process of the release `commit`. */
function testBeside(commit, RELEASED) {
  const ORDERS = {
    [commit]: [RELEASED, {}],
    [`this release, beside ${commit},`]: [{}, RELEASED],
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
    `a daily quota that ${commit} has used up can be raised`,
    async ({ clock, join }) => {
      await join(daily(1e6), RELEASED).run(() => {}, { cost: { tokens: 1e6 } });
      const raised = join(daily(2e6));
      const startOf = (tokens) =>
        raised.run(() => clock.now(), { cost: { tokens } });
      assert.ok(await startOf(500_000) + await startOf(400_000) < 20);
      const options = { cost: { tokens: 200_000 }, timeout: 10_000 };
      await assert.rejects(raised.run(() => {}, options));
    },
  );

  simulationTest(
    `a turn that ${commit} has reserved far ahead still counts`,
    async ({ clock, join }) => {
      const quotas = { requests: { permits: 1, per: 10_000 } };
      const [old, current] = [join(quotas, RELEASED), join(quotas)];
      const startOf = (member) =>
        member.run(() => ({ time: clock.now(), cost: 1 }));
      const uses = await Promise.all([
        startOf(old),
        startOf(old),
        sleep(50).then(() => startOf(current)),
      ]);
      assert.equal(shareUsed(uses, quotas.requests, 0, 30_000), 1);
    },
  );

  simulationTest(
    `a value that ${commit} has stored opens whole`,
    async ({ join, redis }) => {
      const quotas = { requests: { permits: 50, per: 60_000 }, ...daily(1000) };
      const old = join(quotas, {
        ...RELEASED,
        retryAfter: () => 30_000,
        maxAttempts: 1,
      });
      for (const tokens of [100, 200]) {
        await old.run(() => {}, { cost: { tokens } });
      }
      await assert.rejects(old.run(() => Promise.reject("429")));
      await sleep(10);
      const read = () =>
        JSON.parse(redis.call("eval", AS_JSON, 1, "belay:v1:shop"));
      const before = read();
      assert.deepEqual(before.quotas.tokens.counts, [301]);

      // This asks, is told of the pause, and writes the value back.
      const current = join(quotas, { fallbackShare: 0.5 });
      await assert.rejects(current.run(() => {}, { timeout: 1000 }), /paused/);
      await sleep(10);
      // A schedule that was stored without its rate is worked out again from the log.
      if (!before.quotas.tokens.rate) delete before.quotas.tokens.next;
      assertHolds(read(), before);
      assert.equal(current.commands, 1);

      const use = (tokens) =>
        current.run(() => {}, { cost: { tokens }, timeout: 80_000 });
      await use(699);
      await assert.rejects(use(1));
    },
  );

  simulationTest(
    `what this release has used of a cap in an outage counts for ${commit}`,
    async ({ join, reported }) => {
      const [old, current] = [RELEASED, { fallbackShare: 0.5 }].map((
        settings,
      ) => join(daily(1000), settings));
      const use = (member, tokens) =>
        member.run(() => {}, { cost: { tokens }, timeout: 10_000 });
      await use(old, 200);
      await use(current, 100);
      await Promise.all([
        cutOff([current], "refused", 1000),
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
      `in a rolling deploy from ${commit}, ${quota.permits} a second with a burst of ${quota.burst} is used and never passed`,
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
}
