// What each release has stored opens whole, and counts. `stored_values.json` has the bytes
// that the releases wrote in the simulation, in hex, with the time `at` which they were read.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { sleep } from "@belay/concurrent";
import { simulationTest } from "./_simulation.js";
import { AS_JSON, daily } from "./_support.js";

const STORED = JSON.parse(
  readFileSync(new URL("stored_values.json", import.meta.url), "utf8"),
);
const SET_FROM_HEX = `return redis.call("SET", KEYS[1],
  (ARGV[1]:gsub("..", function (byte) return string.char(tonumber(byte, 16)) end)))`;
const REQUESTS = { requests: { permits: 50, per: 60_000 } };

/** Runs `body` on a Redis that holds `values`, from the time at which they were read. */
function storedTest(name, { at, values }, body) {
  simulationTest(name, async (bench) => {
    for (const [key, hex] of Object.entries(values)) {
      bench.redis.call("eval", SET_FROM_HEX, 1, key, hex);
    }
    await sleep(at);
    await body(bench);
  });
}

/** Checks that `value` has every field of `earlier`, however deep, unchanged. */
function assertHolds(value, earlier, path = "value") {
  if (typeof earlier !== "object") {
    return assert.equal(value, earlier, `${path}: ${value}, not ${earlier}`);
  }
  for (const name of Object.keys(earlier)) {
    assertHolds(value?.[name], earlier[name], `${path}.${name}`);
  }
}

for (const [commit, { paused, usedUp }] of Object.entries(STORED)) {
  // Three calls took 301 of a day's 1,000 tokens, and the last drew a pause of 30 s.
  for (const redisKey of Object.keys(paused.values)) {
    const key = redisKey.includes("acme") ? "acme" : undefined;
    storedTest(
      `what ${commit} has stored at ${redisKey} opens whole`,
      paused,
      async ({ join, redis }) => {
        const read = () => JSON.parse(redis.call("eval", AS_JSON, 1, redisKey));
        const before = read();
        assert.deepEqual(before.quotas.tokens.counts, [301]);

        // This asks, is told of the pause, and writes the value back.
        const current = join({ ...REQUESTS, ...daily(1000) }, {
          fallbackShare: 0.5,
        });
        await assert.rejects(
          current.run(() => {}, { key, timeout: 1000 }),
          /paused/,
        );
        await sleep(10);
        // A schedule that was stored without its rate is worked out again from the log.
        if (!before.quotas.tokens.rate) delete before.quotas.tokens.next;
        assertHolds(read(), before);
        assert.equal(current.commands, 1);

        const use = (tokens) =>
          current.run(() => {}, { key, cost: { tokens }, timeout: 80_000 });
        await use(699);
        await assert.rejects(use(1));
      },
    );
  }

  // One call took all of a day's million tokens.
  storedTest(
    `a daily quota that ${commit} has used up can be raised`,
    usedUp,
    async ({ join }) => {
      const raised = join(daily(2e6));
      const use = (tokens, timeout) =>
        raised.run(() => {}, { cost: { tokens }, timeout });
      await use(500_000, 20);
      await use(400_000, 20);
      await assert.rejects(use(200_000, 10_000));
    },
  );
}

// One call had started, and a second had reserved the turn after it.
storedTest(
  "a turn that cda787f has reserved far ahead still counts",
  STORED.cda787f.reserved,
  async ({ clock, join }) => {
    const current = join({ requests: { permits: 1, per: 10_000 } });
    const start = await current.run(() => clock.now());
    assert.ok(start >= 20_000 && start < 21_000, `${start}`);
  },
);

// A call drew a pause of 10^17 ms, which did not fit into a reply.
storedTest(
  "an endless pause that 4096ac5 has stored is a pause, and no outage",
  STORED["4096ac5"].endless,
  async ({ join }) => {
    const current = join(REQUESTS, { fallbackShare: 1 });
    await assert.rejects(current.run(() => {}), { reason: "paused" });
  },
);

simulationTest(
  "a new value has the fields of docs/redis_format.md, and no others",
  async ({ join, redis }) => {
    await join(REQUESTS).run(() => {});
    const value = JSON.parse(redis.call("eval", AS_JSON, 1, "belay:v1:shop"));
    assert.deepEqual(
      [value, value.quotas.requests].map((part) =>
        Object.keys(part).sort().join(" ")
      ),
      [
        "applied expires forgotten line pausedUntil quotas round",
        "counts credit next rate times",
      ],
    );
  },
);
