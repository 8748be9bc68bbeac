// A true cost counts once, whatever the network does, on the real script in virtual time.

import assert from "node:assert/strict";
import { sleep } from "@belay/concurrent";
import { disconnect, simulationTest } from "./_simulation.js";
import { daily } from "./_support.js";

const CAP = daily(1000);

const use = (member, tokens, key) =>
  member.run(() => {}, { cost: { tokens }, key, timeout: 10_000 });

async function assertLeft(member, tokens, key) {
  await use(member, tokens, key);
  await assert.rejects(use(member, 1, key), { reason: "late" });
}

/** Makes a call whose true cost travels by `deliver`. */
const correct = (member, estimate, tokens, deliver, key) =>
  member.run(({ setCost }) => {
    member.deliver = (run) => (member.deliver = undefined, deliver(run));
    setCost({ tokens });
  }, { cost: { tokens: estimate }, key });

const closed = () => Promise.reject(new Error("Connection is closed"));
const FATES = {
  "the client sends twice": (run) => (run(), sleep(50).then(run)),
  "is lost": closed,
  "gets no reply": (run) => (run(), closed()),
  "gets a late reply": (run) => sleep(6000).then(run),
  "arrives after its repeat": (run) => sleep(9000).then(run),
};

for (const [fate, deliver] of Object.entries(FATES)) {
  for (const [name, estimate] of [["a refund", 500], ["an extra cost", 10]]) {
    simulationTest(
      `${name} that ${fate} counts once`,
      async ({ join, reported }) => {
        const [member, other] = [join(CAP), join(CAP)];
        for (const key of [undefined, "acme"]) {
          await use(other, 500, key);
          await correct(member, estimate, 100, deliver, key);
          await sleep(8000);
          member.status(); // This forgets the keys that are idle.
          await use(member, 1, key);
          await sleep(2000);
          await assertLeft(other, 399, key);
        }
        assert.ok(
          reported.splice(0).every((error) => /Redis failed/.test(error)),
        );
      },
    );
  }
}

simulationTest(
  "refunds that overtake each other all count",
  async ({ join, random }) => {
    const member = join(CAP);
    member.deliver = (run) => sleep(5 * random()).then(run);
    await Promise.all(
      Array.from(
        { length: 50 },
        () =>
          member.run(
            ({ setCost }) => sleep(100).then(() => setCost({ tokens: 2 })),
            {
              cost: { tokens: 10 },
            },
          ),
      ),
    );
    await sleep(1000);
    await assertLeft(join(CAP), 900);
  },
);

for (const [others, ms] of [[1, 61_000], [200, 0]]) {
  simulationTest(
    `a refund that comes again after ${ms} ms and ${others} other processes gives nothing back`,
    async ({ join, redis }) => {
      const member = join(CAP);
      let again;
      await use(member, 500);
      await correct(member, 300, 100, (run) => (again = run)());
      await sleep(ms + 10);
      for (let n = 0; n < others; n++) {
        await correct(join(CAP), 2, 1, (run) => run());
      }
      await sleep(10);
      again();
      await correct(member, 100, 0, (run) => run()); // A new refund still counts.
      await assertLeft(member, 400 - others);
      await sleep(61_000);
      await use(member, 0);
      assert.ok(redis.call("strlen", "belay:v1:shop") < 1000);
    },
  );
}

simulationTest(
  "what was used of a cap in an outage counts once, although the client sends it twice",
  async ({ join, reported }) => {
    const member = join(CAP, { fallbackShare: 0.5 });
    await use(member, 100);
    await Promise.all([
      disconnect([member], "refused", 1000),
      use(member, 300),
    ]);
    member.deliver = (run) => (run(), run());
    await use(member, 1);
    await sleep(1000);
    await assertLeft(join(CAP), 599);
    assert.equal(reported.splice(0).length, 1);
  },
);

simulationTest(
  "a Retry-After of any length pauses the other processes, and is no outage",
  async ({ join }) => {
    for (const header of ["7200", `1${"0".repeat(13)}`, "9".repeat(400)]) {
      const [first, second] = [0, 1].map(() =>
        join({ requests: { permits: 9, per: 1000 }, ...CAP }, {
          name: header,
          fallbackShare: 1,
        })
      );
      const headers = { "retry-after": header };
      await first.run(() => new Response(null, { status: 429, headers }));
      await sleep(10);
      for (const member of [second, first, second]) {
        await assert.rejects(member.run(() => {}), { reason: "paused" });
        await sleep(5000);
      }
    }
  },
);
