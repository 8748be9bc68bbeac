// A process keeps in touch with Redis during a pause, even if it refuses every call.

import assert from "node:assert/strict";
import { RejectedError, sleep } from "@belay/concurrent";
import { disconnect, simulationTest } from "./_simulation.js";
import { perSecond } from "./_support.js";

const QUOTAS = { requests: perSecond(10) };
const SETTINGS = { maxAttempts: 1, retryAfter: (error) => error.ms };
const throttled = () => Promise.reject({ ms: 60_000 });

/** Makes a call every 100 ms, and gives how many of them ran. */
async function countRuns(member, calls, options) {
  let runs = 0;
  for (let i = 0; i < calls; i++) {
    await member.run(() => runs++, options).catch((error) =>
      assert.ok(error instanceof RejectedError, error)
    );
    await sleep(100);
  }
  return runs;
}

const REFUSALS = {
  "it has no queue": [{ maxQueued: 0 }, {}],
  "its calls have short timeouts": [{}, { timeout: 2000 }],
};

for (const [why, [settings, options]] of Object.entries(REFUSALS)) {
  simulationTest(
    `a pause that a process met in an outage is shared afterwards, though ${why}`,
    async ({ join, reported }) => {
      const paused = join(QUOTAS, {
        ...SETTINGS,
        ...settings,
        fallbackShare: 0.5,
      });
      const other = join(QUOTAS, SETTINGS);
      const outage = disconnect([paused], "refused", 3000);
      assert.ok(await countRuns(paused, 10, options) > 0);
      await sleep(500);
      await assert.rejects(paused.run(throttled), { ms: 60_000 });
      await outage;
      assert.equal(await countRuns(paused, 10, options), 0);
      assert.equal(await countRuns(other, 10, { timeout: 2000 }), 0);
      assert.match(reported.pop().message, /^Cannot share the quotas/);
    },
  );

  simulationTest(
    `deleting the key ends a process's pause, though ${why}`,
    async ({ join, redis }) => {
      const paused = join(QUOTAS, { ...SETTINGS, ...settings });
      await assert.rejects(paused.run(throttled), { ms: 60_000 });
      assert.equal(await countRuns(paused, 20, options), 0);
      redis.call("del", "belay:v1:shop");
      assert.ok(await countRuns(paused, 30, options) >= 5);
    },
  );
}
