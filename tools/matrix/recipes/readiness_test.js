import assert from "node:assert/strict";
import {
  createService,
  ServiceManager,
  setErrorHandler,
  sleep,
} from "@belay/concurrent";
import { withVirtualTime } from "@belay/concurrent/testing";
import { readinessCheck } from "./readiness.js";

/**
 * Probes every `period` ms through a minute in which each ping does `hang`, and
 * then until it is ready again. Gives the pings of that minute, the time that
 * the recovery took, and the reports.
 */
async function outage(period, hang) {
  const result = { pings: 0, recovery: 0, reports: [] };
  const previous = setErrorHandler((error) => result.reports.push(error.name));
  await withVirtualTime(async (clock) => {
    const manager = new ServiceManager([createService({ name: "db" })]);
    let isHung = false;
    const isReady = readinessCheck(manager, ({ signal }) => {
      if (!isHung) return sleep(5, { signal });
      result.pings++;
      return hang(signal);
    });
    assert.equal(await isReady(), false);
    await manager.startAsync().awaitHealthy();
    assert.equal(await isReady(), true);

    const verdicts = [];
    async function probe() {
      const start = clock.now();
      const verdict = await isReady();
      assert.ok(clock.now() - start <= 500);
      verdicts.push(verdict);
    }
    const probes = [];
    const probeAndWait = () => (probes.push(probe()), sleep(period));
    isHung = true;
    for (let ms = 0; ms < 60_000; ms += period) await probeAndWait();
    assert.deepEqual([...new Set(verdicts)], [false]);
    isHung = false;
    for (; !verdicts.includes(true); result.recovery += period) {
      await probeAndWait();
    }
    await Promise.all(probes);
    await manager.stopAsync().awaitStopped();
    assert.equal(await isReady(), false);
  }).finally(() => setErrorHandler(previous));
  return result;
}

for (const period of [100, 1000]) {
  Deno.test(`probes every ${period} ms share one ping while the database hangs`, async () => {
    let open = 0;
    let most = 0;
    const { recovery } = await outage(period, async (signal) => {
      most = Math.max(most, ++open);
      await sleep(Infinity, { signal }).finally(() => open--);
    });
    assert.deepEqual([most, open], [1, 0]);
    assert.ok(recovery <= 6000, `${recovery}`);
  });

  Deno.test(`probes every ${period} ms replace a ping that ignores its signal once in 10 s`, async () => {
    const { pings, recovery } = await outage(
      period,
      () => new Promise(() => {}),
    );
    assert.ok(pings <= 6, `${pings}`);
    assert.ok(recovery <= 16_000, `${recovery}`);
  });
}

Deno.test("a ping that fails means not ready, and is not reported", async () => {
  const { recovery, reports } = await outage(
    1000,
    () => Promise.reject(new Error("ECONNREFUSED")),
  );
  assert.deepEqual([recovery, reports], [1000, []]);
});
