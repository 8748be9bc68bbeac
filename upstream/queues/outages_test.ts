// A long queue while the breaker opens and closes again and again.

import { assert, assertEquals } from "@std/assert";
import { type ScheduledExecutor, sleep, watchTasks } from "../../mod.ts";
import { throwBoom } from "../../tests/_support.ts";
import { errorOf, taskTest, timingTest } from "../../tests/_tasks.ts";
import { Upstream } from "../mod.ts";

const BATCH = { waitForReady: true, maxAttempts: 1 };

/** A scheduler on `clock` that calls `onReading` each time that its time is read. */
const observeReadings = (
  clock: ScheduledExecutor,
  onReading: () => void,
): ScheduledExecutor => ({
  now: () => (onReading(), clock.now()),
  execute: throwBoom,
  schedule: (task, ms) => clock.schedule(task, ms),
});

for (
  const [name, optionsOf] of Object.entries({
    "one queue": () => ({}),
    "a key for each row": (row: number) => ({ key: `${row}` }),
    "50 keys and three labels": (row: number) => ({
      key: `${row % 50}`,
      label: `${row % 3}`,
    }),
  })
) {
  taskTest(
    `a row costs no more in a longer batch whose bad rows open the breaker, with ${name}`,
    async ({ clock }) => {
      // Each look at a queued row during an outage reads the clock.
      async function readingsPerRow(size: number) {
        let [readings, outages] = [0, 0];
        const shop = new Upstream("shop", {
          ...BATCH,
          concurrency: 10,
          onStateChange: ({ state }) => outages += Number(state === "down"),
          scheduler: observeReadings(clock, () => readings++),
        });
        await Promise.all(
          Array.from({ length: size }, (_, row) =>
            errorOf(shop.run(
              () => sleep(1).then(() => row % 100 < 65 || throwBoom()),
              optionsOf(row),
            ))),
        );
        assert(outages >= size / 200, `${outages} outages`);
        return readings / size;
      }
      const [small, large] = [
        await readingsPerRow(300),
        await readingsPerRow(3000),
      ];
      assert(
        large < 1.5 * small,
        `${large} readings a row, and ${small} before`,
      );
    },
  );
}

for (const hasKeys of [false, true]) {
  timingTest(
    `rows that one outage held back go on during the next, unless it blames them too, ${
      hasKeys ? "with" : "without"
    } keys`,
    async ({ clock, log }) => {
      const shop = new Upstream("shop", {
        ...BATCH,
        concurrency: 1,
        breaker: { failures: 6, cooldown: 1000 },
      });
      let count = 0;
      const call = (label: string, fails: boolean) =>
        errorOf(shop.run(() => {
          log.push(`${label}@${clock.now()}`);
          return sleep(1).then(() => fails && throwBoom());
        }, { label, key: hasKeys ? `${count++}` : undefined }));
      const calls = [
        // The first outage blames both labels, until its probe succeeds.
        ...[..."ababab"].map((label) => call(label, true)),
        call("a", false),
        // The second blames one, so the last row passes those before it.
        ...[..."aaaaaa"].map((label) => call(label, true)),
        call("a", false),
        call("a", false),
        call("b", false),
      ];
      await Promise.all(calls);
      assertEquals(log.slice(6, 7), ["a@1006"]);
      assertEquals(log.slice(13), ["b@1013", "a@1014", "a@1015"]);
    },
  );
}

taskTest(
  "a batch's outages do not visit the other keys that wait for their quotas",
  async ({ clock }) => {
    async function readingsBeside(waitingKeys: number) {
      let [readings, outages] = [0, 0];
      const shop = new Upstream("shop", {
        ...BATCH,
        concurrency: 10,
        quotas: { reports: { permits: 1, per: { days: 1 } } },
        onStateChange: ({ state }) => outages += Number(state === "down"),
        scheduler: observeReadings(clock, () => readings++),
      });
      const stop = new AbortController();
      const { signal } = stop;
      const waiting = Array.from(
        { length: 2 * waitingKeys },
        (_, i) => errorOf(shop.run(() => {}, { key: `${i >> 1}`, signal })),
      );
      await sleep(1);
      readings = 0;
      await Promise.all(
        Array.from({ length: 1000 }, (_, row) =>
          errorOf(shop.run(
            () => sleep(1).then(() => row % 100 < 65 || throwBoom()),
            { cost: { reports: 0 } },
          ))),
      );
      const total = readings;
      assert(outages >= 5, `${outages} outages`);
      assertEquals(shop.status().queued, waitingKeys);
      stop.abort();
      await Promise.all(waiting);
      return total;
    }
    const [few, many] = [await readingsBeside(10), await readingsBeside(1000)];
    assert(many < 1.1 * few, `${many} readings, and ${few} beside few keys`);
  },
);

taskTest(
  "keys that wait while a probe runs are waiting for a recovery",
  async () => {
    const shop = new Upstream("shop", {
      ...BATCH,
      concurrency: 1,
      breaker: { failures: 5, cooldown: 100 },
    });
    using watch = watchTasks();
    const calls = Array.from({ length: 8 }, (_, i) =>
      errorOf(
        shop.run(() => i < 5 ? throwBoom() : sleep(1000), { key: `${i}` }),
      ));
    await sleep(110);
    assertEquals(watch.snapshot().map(({ waitingFor }) => waitingFor), [
      undefined,
      "the upstream to recover",
      "the upstream to recover",
    ]);
    await Promise.all(calls);
  },
);
