// How much of a shared quota gets used, beside one upstream that has all the calls.

import assert from "node:assert/strict";
import { sleep, Upstream } from "@belay/concurrent";
import { keepBusy, shareUsed, simulationTest } from "./_simulation.js";
import { perSecond } from "./_support.js";
import { seeded } from "./tests/_creeping.js";

const MINUTE = 60_000;
const times = (length, make) => Array.from({ length }, (_, i) => make(i));
const percent = (share) => `${(100 * share).toFixed(1)}%`;

function assertNearAlone(shared, alone, least) {
  const figures = `${percent(shared)} used; alone, ${percent(alone)}`;
  console.log(figures);
  assert.ok(alone >= least && shared >= 0.9 * alone, figures);
}

for (const [count, latency] of [[3, 2000], [3, 500], [30, 2000]]) {
  simulationTest(
    `with estimates ten times too high and responses in ${latency} ms, ${count} processes use nine tenths of what one does`,
    async ({ clock, join, random }) => {
      const tokens = { permits: 60_000, per: MINUTE };
      async function measure(upstreams) {
        const [start, uses] = [clock.now(), []];
        async function task({ setCost }) {
          uses.push({ time: clock.now(), cost: 200 });
          await sleep(latency * (0.5 + random()));
          setCost({ tokens: 200 });
        }
        await Promise.all(
          upstreams.map((upstream) =>
            keepBusy(upstream, 60 / upstreams.length, 3 * MINUTE, task, {
              cost: { tokens: 2000 },
            })
          ),
        );
        return shareUsed(uses, tokens, start + MINUTE, start + 3 * MINUTE);
      }
      assertNearAlone(
        await measure(times(count, () => join({ tokens }))),
        await measure([new Upstream("alone", { quotas: { tokens } })]),
        0.7,
      );
    },
  );
}

/** Sends calls at random, at twice the quota, to whichever upstream `choose` gives. */
async function overload(clock, choose, { quota, costs: [min, max], timeout }) {
  const [start, uses, calls, random] = [clock.now(), [], [], seeded(7)];
  const meanGap = (min + max) / 2 * quota.per / quota.permits / 2;
  while (clock.now() < start + 3 * MINUTE) {
    await sleep(-meanGap * Math.log(random()));
    const cost = Math.round(min + (max - min) * random());
    const task = () => uses.push({ time: clock.now(), cost });
    calls.push(
      choose(random()).run(task, { cost: { quota: cost }, timeout })
        .catch(({ name }) => assert.equal(name, "RejectedError")),
    );
  }
  await Promise.all(calls);
  return shareUsed(uses, quota, start + MINUTE, start + 3 * MINUTE);
}

const SLOW = {
  quota: { permits: 60, per: MINUTE },
  costs: [1, 1],
  timeout: 5000,
};
const UNEVEN = {
  quota: { permits: 90_000, per: MINUTE },
  costs: [100, 2000],
  timeout: 2000,
};

for (
  const [count, load] of [[3, SLOW], [10, SLOW], [30, SLOW], [Infinity, SLOW], [
    30,
    UNEVEN,
  ]]
) {
  const who = count === Infinity
    ? "a new process for each call uses"
    : `${count} processes use`;
  simulationTest(
    `under overload, with costs from ${
      load.costs.join(" to ")
    }, ${who} nine tenths of what one does`,
    async ({ clock, join }) => {
      const [quotas, members] = [{ quota: load.quota }, new Map()];
      function choose(draw) {
        const index = count === Infinity ? draw : Math.floor(draw * count);
        if (!members.has(index)) members.set(index, join(quotas));
        return members.get(index);
      }
      const alone = new Upstream("alone", { quotas });
      assertNearAlone(
        await overload(clock, choose, load),
        await overload(clock, () => alone, load),
        0.85,
      );
    },
  );
}

/** Keeps each of `members` busy with its number of callers, and says how that went. */
async function saturate(clock, members, callers, quota, seconds) {
  const uses = members.map(() => []);
  await Promise.all(members.map((member, i) =>
    keepBusy(
      member,
      callers[i],
      1000 * seconds,
      () => uses[i].push({ time: clock.now(), cost: 1 }),
    )
  ));
  const total = uses.flat().length;
  const result = {
    used: shareUsed(uses.flat(), quota, 1000, 1000 * seconds),
    shares: uses.map(({ length }) => length * members.length / total),
    commands: members.reduce((sum, { commands }) => sum + commands, 0) / total,
  };
  console.log(
    `${percent(result.used)} used; shares of ${
      result.shares.map((share) => share.toFixed(2)).join(", ")
    }; ${result.commands.toFixed(2)} commands a permit`,
  );
  return result;
}

for (const isBlocked of [false, true]) {
  simulationTest(
    `ten processes that are 40 ms from Redis${
      isBlocked ? ", and often blocked," : ""
    } use 88% of 100 a second`,
    async ({ clock, join }) => {
      const requests = perSecond(100);
      const members = times(
        10,
        () => join({ requests }, { roundTrip: 40, isBlocked }),
      );
      const { used } = await saturate(
        clock,
        members,
        times(10, () => 20),
        requests,
        20,
      );
      assert.ok(used >= 0.88, `${used}`);
    },
  );
}

for (const rate of [100, 2000]) {
  for (
    const [callers, roundTrips, least] of [
      [[200, 10, 1], [0.3, 0.3, 0.3], 0.95],
      [[1, 1, 1], [0.3, 0.3, 0.3], 0.95],
      [[200, 200, 200], [0.3, 10, 40], 0.88],
      [[200, 200, 200], [0.3, 40, 40], 0.88],
    ]
  ) {
    simulationTest(
      `at ${rate} a second, processes with ${callers} callers, ${roundTrips} ms away, get equal shares`,
      async ({ clock, join }) => {
        const requests = perSecond(rate);
        const members = roundTrips.map((roundTrip) =>
          join({ requests }, { roundTrip })
        );
        const { used, shares, commands } = await saturate(
          clock,
          members,
          callers,
          requests,
          6,
        );
        assert.ok(used >= least, `${used}`);
        assert.ok(
          shares.every((share) => Math.abs(share - 1) <= 0.2),
          `${shares}`,
        );
        assert.ok(commands <= 1.5, `${commands}`);
      },
    );
  }
}
