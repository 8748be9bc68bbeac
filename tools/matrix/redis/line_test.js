// The queue of processes that wait: what it costs, and that nobody blocks it for long.

import assert from "node:assert/strict";
import { sleep } from "@belay/concurrent";
import { keepBusy, simulationTest } from "./_simulation.js";
import { daily, fullest, perSecond } from "./_support.js";

const DAY = 86_400_000;

/** For how long one call waits. */
async function waitOf(clock, upstream, options) {
  const start = clock.now();
  return await upstream.run(() => clock.now() - start, options);
}

const costing = (tokens, more) => ({ cost: { tokens }, ...more });

simulationTest(
  "large calls that wait and give up do not hold up a small one",
  async ({ clock, join }) => {
    const [first, second, third] = [1, 2, 3].map(() => join(daily(1e6)));
    await waitOf(clock, first, costing(900_000));
    const giveUp = (member, timeout) =>
      assert.rejects(waitOf(clock, member, costing(150_000, { timeout })));
    await Promise.all([
      giveUp(first, 2000),
      sleep(10).then(() => giveUp(second, 4000)),
    ]);
    for (const member of [first, second, third]) {
      assert.ok(await waitOf(clock, member, costing(100)) < 5);
    }
  },
);

simulationTest(
  "a large call is not starved by small ones, and a process that dies in the queue soon loses its place",
  async ({ clock, join }) => {
    const quotas = { tokens: perSecond(100, 100) };
    const [small, large] = [join(quotas), join(quotas)];
    const stream = Promise.all(
      Array.from({ length: 500 }, () => waitOf(clock, small)),
    );
    await sleep(1500);
    assert.ok(await waitOf(clock, large, costing(90)) < 1100);
    await stream;

    const [dying, other] = [
      join(daily(100), { name: "daily" }),
      join(daily(100), { name: "daily" }),
    ];
    await waitOf(clock, dying, costing(50));
    const stop = new AbortController();
    const stuck = waitOf(clock, dying, costing(90, { signal: stop.signal }))
      .catch(() => {});
    await sleep(100);
    dying.isDead = true;
    const wait = await waitOf(clock, other, costing(1));
    assert.ok(wait > 100 && wait < 1000, `${wait}`);
    stop.abort();
    await stuck;
  },
);

simulationTest(
  "a daily quota that is used up and then raised has room at once",
  async ({ clock, join }) => {
    const before = join(daily(1e6));
    await waitOf(clock, before, costing(1e6));
    const stuck = assert.rejects(
      waitOf(clock, before, costing(100, { timeout: 2000 })),
    );
    await sleep(10);
    assert.ok(await waitOf(clock, join(daily(2e6)), costing(100)) < 5);
    await stuck;

    // With no burst, what was used is paid off at the new rate.
    await waitOf(clock, join(daily(8640, 1), { name: "even" }), costing(10));
    const wait = await waitOf(clock, join(daily(86_400, 1), { name: "even" }));
    assert.ok(wait > 9900 && wait < 10_100, `${wait}`);
  },
);

simulationTest(
  "a burst of 50 calls takes a few round trips",
  async ({ clock, join }) => {
    for (const per of [1000, 60_000]) {
      const member = join({ requests: { permits: 100, per, burst: 100 } }, {
        name: `${per}`,
        roundTrip: 40,
      });
      const waits = await Promise.all(
        Array.from({ length: 50 }, () => waitOf(clock, member)),
      );
      assert.ok(Math.max(...waits) < 4 * 42, `${Math.max(...waits)}`);
    }
  },
);

simulationTest(
  "a process that waits long sends at most five commands a second, and an idle one none",
  async ({ clock, join }) => {
    const member = join({ requests: { permits: 1, per: 60_000 } });
    await Promise.all([1, 2, 3].map(() => waitOf(clock, member)));
    const { commands } = member;
    assert.ok(commands <= 5 * 120, `${commands}`);
    await sleep(DAY);
    assert.deepEqual([member.commands, clock.pendingCount], [commands, 0]);
  },
);

simulationTest(
  "a key stays small while a thousand processes come and go, or wait at once",
  async ({ clock, join, redis }) => {
    const sizeOf = () => redis.call("strlen", "belay:v1:shop");
    let most = 0;
    for (let n = 0; n < 1000; n++) {
      await waitOf(clock, join({ requests: perSecond(20) }));
      most = Math.max(most, sizeOf());
    }
    assert.ok(most < 2000, `${most}`);

    const crowd = Array.from(
      { length: 1000 },
      () =>
        waitOf(clock, join({ requests: perSecond(20) }), { timeout: 400 })
          .catch(() => {}),
    );
    await sleep(100);
    assert.ok(sizeOf() < 16_000, `${sizeOf()}`);
    await Promise.all(crowd);
    await sleep(1000);
    await waitOf(clock, join({ requests: perSecond(20) }));
    assert.ok(sizeOf() < 2000, `${sizeOf()}`);
  },
);

simulationTest(
  "when an operator deletes the key, every kind of caller goes on within five seconds",
  async ({ clock, join, redis }) => {
    const [banned, waiting, refusing] = [true, true, false].map((
      waitForReady,
    ) =>
      join({ requests: perSecond(100) }, {
        retryAfter: () => DAY,
        waitForReady,
      })
    );
    const retried = banned.run(({ attempt }) =>
      attempt === 1 ? Promise.reject("429") : clock.now()
    );
    await sleep(10);
    const queued = waiting.run(() => clock.now());
    const hurry = () => refusing.run(() => clock.now(), { timeout: 1000 });
    await assert.rejects(hurry(), /it is paused/);
    await sleep(60_000);
    await assert.rejects(hurry(), /it is paused/);
    assert.ok([banned, waiting].every(({ commands }) => commands <= 65));

    redis.call("del", "belay:v1:shop");
    const deletedAt = clock.now();
    const times = await Promise.all([retried, queued, sleep(1100).then(hurry)]);
    assert.ok(
      times.every((time) => time > deletedAt && time < deletedAt + 5000),
      `${times}`,
    );
    assert.equal(banned.status().state, "up");
  },
);

simulationTest(
  "after a shared pause, the quota sets the pace with no burst",
  async ({ clock, join }) => {
    const options = { retryAfter: () => 5000, maxAttempts: 1 };
    const members = [1, 2, 3].map(() =>
      join({ requests: perSecond(10, 10) }, options)
    );
    await assert.rejects(members[0].run(() => Promise.reject("429")));
    await sleep(10);
    const times = await Promise.all(
      [...members, ...members].map((member) => member.run(() => clock.now())),
    );
    times.sort((a, b) => a - b);
    assert.ok(
      times[0] > 5000 && times[5] - times[0] > 450 && times[5] < 5700,
      `${times}`,
    );
  },
);

simulationTest(
  "a hundred keys that wait for their quotas keep no slot from another key",
  async ({ clock, join }) => {
    const member = join(daily(1), { concurrency: 4, roundTrip: 40 });
    const stop = new AbortController();
    const waiting = Array.from(
      { length: 200 },
      (_, i) =>
        waitOf(clock, member, { key: `${i >> 1}`, signal: stop.signal }).catch(
          () => {},
        ),
    );
    await sleep(5000);
    assert.ok(await waitOf(clock, member, { key: "fresh" }) < 100);
    stop.abort();
    await Promise.all(waiting);
  },
);

simulationTest(
  "a large call keeps its place while other keys keep the slots busy",
  async ({ clock, join }) => {
    const quotas = { tokens: { permits: 400, per: 4000, burst: 400 } };
    const [member, rival] = [join(quotas, { concurrency: 2 }), join(quotas)];
    const [wait] = await Promise.all([
      sleep(5000).then(() =>
        waitOf(clock, member, costing(300, { key: "a", priority: 1 }))
      ),
      keepBusy(member, 4, 15_000, () => sleep(30), { key: "b" }),
      keepBusy(rival, 4, 15_000, () => {}, costing(10, { key: "a" })),
    ]);
    assert.ok(wait < 4500, `${wait}`);
  },
);

simulationTest(
  "a shared pause takes the burst of a rate, but not of a daily cap beside it",
  async ({ clock, join }) => {
    const member = join({ ...daily(10_000), requests: perSecond(5, 5) }, {
      retryAfter: () => 1000,
      maxAttempts: 1,
    });
    await assert.rejects(member.run(() => Promise.reject("429")));
    const waits = await Promise.all([1, 2, 3].map(() => waitOf(clock, member)));
    assert.ok(waits[2] > 1400 && waits[2] < 1500, `${waits}`);
  },
);

simulationTest(
  "processes that went on alone get no burst on top of that when Redis is back",
  async ({ clock, join, reported }) => {
    const members = [1, 2, 3].map(() =>
      join({ requests: perSecond(30, 30) }, { fallbackShare: 1 / 3 })
    );
    const uses = [];
    const busy = members.map((member) =>
      keepBusy(
        member,
        5,
        15_000,
        () => uses.push({ time: clock.now(), cost: 1 }),
      )
    );
    await sleep(2000);
    for (const member of members) member.isDead = true;
    await sleep(7000);
    for (const member of members) member.isDead = false;
    await Promise.all(busy);
    const most = fullest(uses.filter(({ time }) => time > 8000), 1000);
    assert.ok(most >= 28 && most <= 30 + members.length, `${most}`);
    assert.equal(reported.splice(0).length, 3);
  },
);

// Its share depends on the round trip, so a real clock would not do.
simulationTest(
  "with a burst, a member with one caller still gets its turns",
  async ({ clock, join }) => {
    const uses = await Promise.all([200, 10, 1].map(async (callers) => {
      const member = join({ requests: perSecond(60, 60) }, { roundTrip: 2 });
      const own = [];
      const task = () => own.push({ time: clock.now(), cost: 1 });
      await keepBusy(member, callers, 4500, task);
      return own;
    }));
    assert.ok(fullest(uses.flat(), 1000) <= 60);
    assert.ok(
      uses[2].length > 0.26 * uses.flat().length,
      `${uses.map(({ length }) => length)}`,
    );
  },
);
