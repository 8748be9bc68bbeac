import assert from "node:assert/strict";
import { sleep, systemScheduler } from "@belay/concurrent";
import fc from "fast-check";
import { until } from "./_redis.js";
import {
  daily,
  fullest,
  perSecond,
  press,
  redisTest,
  startOf,
} from "./_support.js";

const HUNDRED = { requests: perSecond(100) };
const system = systemScheduler();

/** A scheduler whose timers all stand still for 300 ms, a second from now. */
function stalling() {
  const start = performance.now() + 1000;
  const schedule = (task, ms) => {
    const due = performance.now() + ms;
    return system.schedule(
      task,
      due > start && due < start + 300 ? ms + start + 300 - due : ms,
    );
  };
  return { ...system, schedule };
}

const SCHEDULERS = {
  "all are alike": () => system,
  "one stalls for 300 ms": stalling,
  "one's clock is 2 s ahead": () => ({
    ...system,
    now: () => performance.now() + 2000,
  }),
};

for (const [name, scheduler] of Object.entries(SCHEDULERS)) {
  redisTest(
    `with 200, 10 and 1 callers, no second holds 101 and each gets about a third, if ${name}`,
    async ({ join }) => {
      const members = [
        await join(HUNDRED, { scheduler: scheduler() }),
        await join(HUNDRED),
        await join(HUNDRED),
      ];
      const uses = await Promise.all(
        [200, 10, 1].map((callers, i) => press(members[i], callers, 4000)),
      );
      const shares = uses.map(({ length }) => length / uses.flat().length);
      assert.ok(fullest(uses.flat(), 1000) <= 100);
      assert.ok(
        shares.every((share) => share > 0.26 && share < 0.4),
        `${shares}`,
      );
    },
  );
}

redisTest(
  "after 99 single permits, a request for 100 waits for a whole period",
  async ({ join }) => {
    const [first, second] = [
      await join({ requests: perSecond(100, 100) }),
      await join({ requests: perSecond(100, 100) }),
    ];
    const times = await Promise.all(
      Array.from({ length: 99 }, () => startOf(first)),
    );
    assert.ok(times.at(-1) - times[0] < 900, "They go as a burst");
    assert.ok(
      await startOf(second, { cost: { requests: 100 } }) - times.at(-1) >= 1000,
    );
  },
);

redisTest(
  "when Redis is 40 ms away, the best second still has 90% of the rate",
  async ({ join }) => {
    const wrap = (send) => (command) =>
      sleep(20).then(() => send(command)).finally(() => sleep(20));
    const most = fullest(
      await press(await join(HUNDRED, { wrap }), 50, 4000),
      1000,
    );
    assert.ok(most >= 90 && most <= 100, `${most}`);
  },
);

redisTest(
  "a quota of 1 gives one at once, and then one in each period",
  async ({ join }) => {
    const members = [
      await join({ requests: perSecond(1) }),
      await join({ requests: perSecond(1) }),
    ];
    const start = performance.now();
    const times = await Promise.all([0, 1, 0].map((i) => startOf(members[i])));
    const [first, second, third] = times.sort((a, b) => a - b);
    assert.ok(first - start < 900);
    assert.ok(
      [second - first, third - second].every((gap) =>
        gap >= 1000 && gap < 1900
      ),
      `${times}`,
    );
  },
);

redisTest(
  "setCost gives permits back to a turn that is reserved already, or makes it wait",
  async ({ join }) => {
    for (
      const [estimate, tokens, least, most] of [[100, 5, 0, 1500], [
        10,
        100,
        2000,
        4000,
      ]]
    ) {
      const quotas = {
        requests: { permits: 50, per: 2000 },
        tokens: { permits: 100, per: 2000 },
      };
      const member = await join(quotas, { name: `${tokens}` });
      const [first, second] = await Promise.all([
        member.run(({ setCost }) => {
          const start = performance.now();
          return sleep(10).then(() => (setCost({ tokens }), start));
        }, { cost: { tokens: estimate } }),
        startOf(member, { cost: { tokens: 50 } }),
      ]);
      assert.ok(
        second - first >= least && second - first < most,
        `${second - first}`,
      );
    }
  },
);

redisTest(
  "a caller that leaves gives its distant turn to the others",
  async ({ join }) => {
    const [first, second] = [
      await join({ requests: perSecond(1) }),
      await join({ requests: perSecond(1) }),
    ];
    const start = await startOf(first);
    await assert.rejects(startOf(first, { timeout: 100 }));
    await sleep(100);
    assert.ok(await startOf(second) - start < 1900);
  },
);

redisTest(
  "a pause reaches a member that has reserved a turn, and one with no quota",
  async ({ join }) => {
    for (const quotas of [{ requests: perSecond(2) }, {}]) {
      const options = {
        name: `${Object.keys(quotas)}`,
        maxAttempts: 1,
        retryAfter: () => 1500,
      };
      const [first, second] = [
        await join(quotas, options),
        await join(quotas, options),
      ];
      let bannedAt;
      const failing = assert.rejects(
        first.run(() =>
          sleep(50).then(() => Promise.reject(bannedAt = performance.now()))
        ),
      );
      await sleep(quotas.requests ? 20 : 300);
      const start = await startOf(second);
      await failing;
      assert.ok(start - bannedAt >= 1500, `${start - bannedAt}`);
    }
  },
);

redisTest(
  "callers that give up do not keep their members from getting turns",
  async ({ join }) => {
    await Promise.all(
      [[2, () => 1], [600, (n) => 50 + n * 97 % 250]].map(
        async ([permits, costOf]) => {
          const options = { name: `${permits}`, waitForReady: false };
          const members = await Promise.all(
            [0, 1, 2].map(() => join({ tokens: perSecond(permits) }, options)),
          );
          const [start, uses, calls] = [performance.now(), [], []];
          for (
            let n = 0;
            performance.now() - start < 7000;
            n++, await sleep(100)
          ) {
            const cost = costOf(n);
            const use = () => uses.push({ time: performance.now(), cost });
            calls.push(
              members[n % 3].run(use, { cost: { tokens: cost }, timeout: 1000 })
                .catch(() => {}),
            );
          }
          await Promise.all(calls);
          // The last four seconds. Members that kept losing their place would use nothing.
          const used = fullest(
            uses.filter(({ time }) => time - start > 3000),
            Infinity,
          );
          assert.ok(
            used > 0.8 * 4 * permits - costOf(0) &&
              fullest(uses, 1000) <= permits,
            `${used} of ${4 * permits}`,
          );
        },
      ),
    );
  },
);

redisTest(
  "a true cost that fills the period holds back the turns of other members",
  async ({ join }) => {
    const members = await Promise.all(
      [0, 1, 2].map(() => join({ tokens: { permits: 4, per: 1500 } })),
    );
    const uses = await Promise.all(
      members.map((member) =>
        member.run(async ({ setCost }) => {
          const time = performance.now();
          await sleep(20);
          setCost({ tokens: 4 });
          return { time, cost: 4 };
        })
      ),
    );
    assert.equal(fullest(uses, 1500), 4);
  },
);

redisTest(
  "odd names work, and so do members whose quotas differ",
  async ({ join, server }) => {
    const name = 'a} {b "c"\n\u00e9';
    const members = [
      await join({ [name]: perSecond(50) }, { name }),
      await join({
        [name]: { permits: 200, per: 2000 },
        tokens: perSecond(500),
      }, { name }),
    ];
    const uses = await Promise.all(
      members.map((member) => press(member, 5, 2500)),
    );
    assert.ok(
      uses.every(({ length }) => length > 20) &&
        fullest(uses.flat(), 2000) <= 200,
    );
    assert.ok(fullest(uses[0], 1000) <= 50);
    assert.equal(await server.cli("DBSIZE"), "1");
  },
);

redisTest(
  "a key stays small, expires after idleness, and the next call works",
  async ({ join, server }) => {
    const member = await join({ requests: perSecond(5000) });
    assert.ok((await press(member, 100, 2500)).length > 1000);
    const size = Number(await server.cli("STRLEN", "belay:v1:shop"));
    assert.ok(size > 100 && size < 4000, `${size}`);
    assert.ok(Number(await server.cli("PTTL", "belay:v1:shop")) < 2000);
    await until(async () =>
      await server.cli("EXISTS", "belay:v1:shop") === "0"
    );
    await startOf(member);
  },
);

redisTest(
  "whatever three members ask, no span holds more than a quota",
  async ({ join }) => {
    const call = fc.record({
      member: fc.nat(2),
      after: fc.nat(2000),
      tokens: fc.nat(120),
      saved: fc.nat(30),
      timeout: fc.option(fc.nat(600), { nil: Infinity, freq: 2 }),
    });
    const runs = fc.sample(
      fc.tuple(
        fc.integer({ min: 1, max: 20 }),
        fc.array(call, { minLength: 150, maxLength: 150 }),
      ),
      {
        seed: 1,
        numRuns: 6,
      },
    );
    await Promise.all(runs.map(async ([burst, calls], run) => {
      const quotas = {
        requests: { permits: 20, per: 400, burst },
        tokens: { permits: 900, per: 500, burst: 45 * burst },
      };
      const members = await Promise.all(
        [0, 1, 2].map(() => join(quotas, { name: `run ${run}` })),
      );
      const uses = [];
      await Promise.all(
        calls.map(async ({ member, after, tokens, saved, timeout }) => {
          await sleep(after);
          const cost = Math.max(0, tokens - saved);
          await members[member].run(({ setCost }) => {
            uses.push({ time: performance.now(), cost });
            setCost({ tokens: cost });
          }, { cost: { tokens }, timeout }).catch((error) =>
            assert.equal(error.name, "TimeoutError")
          );
        }),
      );
      assert.ok(
        uses.length >=
          calls.filter(({ timeout }) => timeout === Infinity).length,
      );
      assert.ok(fullest(uses, 500) <= 900, `tokens in run ${run}`);
      assert.ok(
        fullest(uses.map(({ time }) => ({ time, cost: 1 })), 400) <= 20,
        `requests in run ${run}`,
      );
    }));
  },
);

redisTest(
  "only the key of an upstream that has a cap outlasts an eviction under volatile-lru",
  async ({ join, server }) => {
    const member = await join(daily(5));
    const rate = await join({ requests: { permits: 9, per: 100_000 } }, {
      name: "rate",
    });
    for (let n = 0; n < 5; n++) await startOf(member);
    await startOf(member, { key: "acme" });
    await startOf(rate);
    assert.equal(await server.cli("DBSIZE"), "3");
    await server.cli("CONFIG", "SET", "maxmemory-policy", "volatile-lru");
    await server.cli("CONFIG", "SET", "maxmemory", "1");
    await until(async () => await server.cli("KEYS", "*") === "belay:v1:shop");
    await server.cli("CONFIG", "SET", "maxmemory", "0");
    await assert.rejects(startOf(member, { timeout: 500 }), {
      name: "TimeoutError",
    });
  },
);
