// Generated outages, on the real script in virtual time. The checks look only at when
// tasks start and commands are sent.

import assert from "node:assert/strict";
import process from "node:process";
import { RejectedError, sleep } from "@belay/concurrent";
import fc from "fast-check";
import { disconnect, simulationTest } from "./_simulation.js";
import { fullest, perSecond } from "./_support.js";

const TIMEOUT = 1000;
/** How long after Redis's return all must be well again. */
const RECOVERY = 2000;
/** For how long the full rate is then measured. */
const AFTERWARDS = 3000;

const PLAN = fc.record({
  members: fc.integer({ min: 1, max: 3 }),
  keys: fc.constantFrom(0, 1, 3, 12),
  maxQueued: fc.constantFrom(0, 1, Infinity),
  fallbackShare: fc.constantFrom(0, 0.2, 1 / 3),
  permits: fc.constantFrom(6, 10),
  hasBurst: fc.boolean(),
  cap: fc.constantFrom(undefined, 60, 10_000),
  roundTrip: fc.constantFrom(0.3, 10),
  pause: fc.option(fc.record({ at: fc.nat(4000), ms: fc.nat(6000) }), {
    freq: 3,
  }),
  outages: fc.array(
    fc.record({
      after: fc.nat(1500),
      ms: fc.oneof(fc.nat(500), fc.nat(6000), fc.constant(4000)),
      kind: fc.constantFrom("refused", "lost", "stalled"),
      // A restart is an outage for all, after which Redis is empty.
      reach: fc.constantFrom("one", "all", "restart"),
    }),
    { minLength: 1, maxLength: 3 },
  ),
});

const between = (events, from, to) =>
  events.filter(({ time }) => time >= from && time < to);

/** Runs `plan`, with more calls than the quotas allow, and gives what happened. */
async function play(plan, name, { clock, join, redis, random }) {
  const { permits, cap, maxQueued, fallbackShare, roundTrip } = plan;
  const quotas = {
    requests: perSecond(permits, plan.hasBurst ? permits : 1),
    ...cap && { daily: { permits: cap, per: 86_400_000, burst: cap } },
  };
  const members = Array.from({ length: plan.members }, () =>
    join(quotas, {
      name,
      maxQueued,
      fallbackShare,
      roundTrip,
      storeTimeout: TIMEOUT,
      maxAttempts: 1,
      retryAfter: (error) => error.ms,
    }));
  const keys = plan.keys > 0
    ? Array.from({ length: plan.keys }, (_, i) => `key ${i}`)
    : [undefined];
  const [uses, outages, stop] = [[], [], new AbortController()];
  const pauseAt = clock.now() + (plan.pause?.at ?? Infinity);
  let pause;

  async function keepCalling(member, key) {
    function task() {
      const time = clock.now();
      uses.push({ time, cost: 1, member, key });
      if (pause || time < pauseAt) return;
      pause = { from: time, to: time + plan.pause.ms, member, key };
      throw plan.pause;
    }
    while (!stop.signal.aborted) {
      await member.run(task, { key, signal: stop.signal }).catch((error) => {
        const isExpected = error instanceof RejectedError ||
          error === plan.pause;
        if (!isExpected && !stop.signal.aborted) throw error;
        return sleep(20 + 40 * random());
      });
    }
  }

  const callers = members.flatMap((member) =>
    keys.map((key) => keepCalling(member, key))
  );
  await sleep(500);
  for (const { after, ms, kind, reach } of plan.outages) {
    await sleep(after);
    const [from, victims] = [
      clock.now(),
      members.slice(0, reach === "one" ? 1 : 3),
    ];
    if (reach === "restart") redis.call("flushall");
    await disconnect(victims, kind, ms);
    outages.push({ from, to: clock.now(), victims, reach });
  }
  await sleep(RECOVERY + AFTERWARDS);
  stop.abort();
  await Promise.all(callers);
  await sleep(2 * TIMEOUT);
  const byKey = keys.map((key) => [key, uses.filter((use) => use.key === key)]);
  return { members, byKey, outages, pause };
}

function checkRate(plan, uses, { members, outages }) {
  const { permits, fallbackShare, hasBurst } = plan;
  const share = Math.floor(permits * fallbackShare);
  // A span may hold each process's share on top, and what a restart has forgotten.
  for (const { time } of uses) {
    const near = outages.filter(({ from, to }) =>
      from < time + 1000 && time < to + RECOVERY
    );
    const alone = new Set(near.flatMap(({ victims }) => victims)).size;
    const restarts = near.filter(({ reach }) => reach === "restart").length;
    const most = permits + alone * share +
      restarts * (hasBurst ? permits : 1 + members.length);
    const count = between(uses, time, time + 1000).length;
    assert.ok(count <= most, `${count} in the second from ${time}`);
  }
  for (const { from, to, victims } of outages) {
    for (const victim of victims) {
      const own = uses.filter(({ member }) => member === victim);
      const most = fullest(between(own, from + 200, to), 990);
      assert.ok(most <= share, `${most} in a second alone`);
    }
  }
}

function checkCap({ cap, permits, fallbackShare }, uses, { outages }) {
  if (!cap || outages.some(({ reach }) => reach === "restart")) return;
  // Processes that still reach Redis cannot know what another uses alone.
  const unknown = outages.flatMap(({ from, to, reach, victims }) =>
    between(uses, reach === "one" ? from : to, to + RECOVERY)
      .filter(({ member }) => victims.includes(member))
  );
  // What each has last heard may be out of date by a moment's use.
  const excess = fallbackShare > 0 ? unknown.length + permits / 2 : 0;
  assert.ok(uses.length <= cap + excess, `${uses.length} of the cap`);
}

function checkPause(key, uses, { pause, outages }) {
  if (!pause || pause.key !== key) return;
  for (const { time, member } of between(uses, pause.from + 1e-6, pause.to)) {
    const isUnheard = time < pause.from + 200 ||
      outages.some(({ from, to }) => from < time && time < to + RECOVERY);
    const isForgotten = outages.some(({ reach, from, to }) =>
      reach === "restart" && from < time && pause.from < to
    );
    assert.ok(
      isForgotten || isUnheard && member !== pause.member,
      `A start at ${time}, in a pause`,
    );
  }
}

/** Gives whether there was a full rate to come back to. */
function checkRecovery(plan, key, uses, { members, outages, pause }) {
  const from = outages.at(-1).to + RECOVERY;
  if (pause && pause.key === key && pause.to > from - 500) return false;
  // Each process may lose the turn of one command to each outage.
  const lost = members.length * outages.length;
  if (uses.length + lost >= (plan.cap ?? Infinity)) return false;
  const count = between(uses, from, from + AFTERWARDS).length;
  // With no queue, a permit goes unused until a caller happens to come.
  const least = (plan.maxQueued === 0 || plan.hasBurst ? 0.65 : 0.85) *
    plan.permits * AFTERWARDS / 1000;
  assert.ok(count >= least, `${count} starts after the return`);
  for (const { sent } of members) {
    const own = between(sent, from, from + AFTERWARDS)
      .filter((command) =>
        key === undefined || command.key.includes(`"${key}"`)
      );
    assert.ok(own.length > 2, "A process is not sharing again");
  }
  return true;
}

function checkCommands({ outages }) {
  for (const { from, to, victims } of outages) {
    for (const { sent } of victims) {
      const most = fullest(between(sent, from + TIMEOUT + 300, to), 1000);
      assert.ok(most <= 5, `${most} commands in a second of an outage`);
    }
  }
}

// Set SEEDS to try more.
for (let seed = 1; seed <= Number(process.env.SEEDS ?? 6); seed++) {
  simulationTest(
    `whatever the outages, the quotas hold, Redis is spared, and the rate comes back (seed ${seed})`,
    async (bench) => {
      let recoveries = 0;
      for (
        const [n, plan] of fc.sample(PLAN, { seed, numRuns: 8, unbiased: true })
          .entries()
      ) {
        const run = await play(plan, `shop ${n}`, bench);
        try {
          checkCommands(run);
          for (const [key, uses] of run.byKey) {
            checkRate(plan, uses, run);
            checkCap(plan, uses, run);
            checkPause(key, uses, run);
            if (checkRecovery(plan, key, uses, run)) recoveries++;
          }
        } catch (cause) {
          throw new Error(`It fails for ${fc.stringify(plan)}`, { cause });
        }
      }
      assert.ok(recoveries > 0);
      for (const { message } of bench.reported.splice(0)) {
        assert.match(message, /^Cannot share the quotas/);
      }
    },
  );
}
