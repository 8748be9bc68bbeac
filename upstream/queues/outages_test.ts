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

for (
  const [name, { keyOf, waiter }] of Object.entries({
    "one key is blamed": { keyOf: () => undefined, waiter: {} },
    "all keys are blamed": { keyOf: (row: number) => `row ${row}`, waiter: {} },
    "all keys are blamed, and their calls have costs": {
      keyOf: (row: number) => `row ${row}`,
      waiter: { cost: { reports: 1 } },
    },
    "all keys are blamed, and their calls fail fast with another label": {
      keyOf: (row: number) => `row ${row}`,
      waiter: { waitForReady: false, label: "report" },
    },
  })
) {
  taskTest(
    `a batch's outages do not visit the other keys that wait for their quotas, if ${name}`,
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
          { length: 3 * waitingKeys },
          (_, i) =>
            errorOf(
              shop.run(() => {}, {
                ...waiter,
                key: `${i % waitingKeys}`,
                signal,
              }),
            ),
        );
        await sleep(1);
        readings = 0;
        await Promise.all(
          Array.from({ length: 1000 }, (_, row) =>
            errorOf(shop.run(
              () => sleep(1).then(() => row % 100 < 65 || throwBoom()),
              { cost: { reports: 0 }, key: keyOf(row) },
            ))),
        );
        const total = readings;
        assert(outages >= 5, `${outages} outages`);
        assertEquals(shop.status().queued, 2 * waitingKeys);
        stop.abort();
        await Promise.all(waiting);
        return total;
      }
      const [few, many] = [
        await readingsBeside(10),
        await readingsBeside(1000),
      ];
      assert(many < 1.1 * few, `${many} readings, and ${few} beside few keys`);
    },
  );
}

taskTest(
  "outages that blame one label do not search its rows again for those of another",
  async ({ clock }) => {
    async function readingsPerRow(size: number) {
      let readings = 0;
      const shop = new Upstream("shop", {
        ...BATCH,
        concurrency: 1,
        breaker: { failures: 6, cooldown: 1000 },
        scheduler: observeReadings(clock, () => readings++),
      });
      const call = (label: string, fails: boolean) =>
        errorOf(
          shop.run(() => sleep(1).then(() => fails && throwBoom()), {
            label,
          }),
        );
      await Promise.all([
        // The first outage blames both labels, and so sets every row aside.
        ...[..."ababab"].map((label) => call(label, true)),
        ...Array.from({ length: size }, (_, row) => call("a", row % 10 > 3)),
        ...Array.from({ length: size / 10 }, () => call("b", false)),
      ]);
      return readings / size;
    }
    const [small, large] = [
      await readingsPerRow(200),
      await readingsPerRow(2000),
    ];
    assert(large < 1.5 * small, `${large} readings a row, and ${small} before`);
  },
);

/** Opens the breaker for the label `"bad"` of every key, at once. */
const blameEveryKey = (shop: Upstream<string>, options = {}) =>
  Promise.all(
    Array.from({ length: 5 }, (_, i) =>
      errorOf(shop.run(throwBoom, { key: `${i}`, label: "bad", ...options }))),
  );

timingTest(
  "an outage lets a cheap call pass a blamed one that waits for its quota",
  async ({ clock }) => {
    const shop = new Upstream("shop", {
      ...BATCH,
      breaker: { failures: 5, cooldown: 10_000 },
      quotas: { tokens: { permits: 10, per: 1000, burst: 10 } },
    });
    const call = (label: string, tokens: number) =>
      shop.run(() => clock.now(), { key: "ann", label, cost: { tokens } });
    const calls = [call("good", 5), call("bad", 10), call("good", 1)];
    await sleep(10);
    await blameEveryKey(shop);
    assertEquals(await Promise.all(calls), [0, 1010, 10]);
  },
);

/** An upstream with one slot, and a way to make calls that log their start. */
function oneSlotShop(log: unknown[]) {
  const shop = new Upstream("shop", {
    ...BATCH,
    concurrency: 1,
    breaker: { failures: 5, cooldown: 1000 },
  });
  const call = (key: string, label: string, priority: number) =>
    shop.run(() => (log.push(`${key} ${label}`), sleep(1)), {
      key,
      label,
      priority,
    });
  return { shop, call };
}

timingTest(
  "a key does not get a slot by the priority of a call that an outage holds back",
  async ({ log }) => {
    const { shop, call } = oneSlotShop(log);
    await Promise.all([
      blameEveryKey(shop, { priority: 9 }),
      call("ann", "bad", 2),
      call("ann", "good", 0),
      call("bo", "good", 1),
    ]);
    assertEquals(log, ["bo good", "ann bad", "ann good"]);
  },
);

timingTest(
  "a call that arrives in an outage gives its key its priority after the recovery",
  async ({ log }) => {
    const { shop, call } = oneSlotShop(log);
    await blameEveryKey(shop);
    await Promise.all([
      call("cy", "good", 0),
      call("bo", "good", 1),
      call("ann", "good", 0),
      call("ann", "bad", 2),
    ]);
    assertEquals(log, ["cy good", "ann bad", "bo good", "ann good"]);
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

timingTest(
  "a call that is not blamed starts, although it joined a parked key while a probe was due",
  async ({ clock }) => {
    const shop = new Upstream("shop", {
      waitForReady: true,
      maxAttempts: 3,
      minDelay: 1,
      jitter: 0,
      concurrency: 1,
      breaker: { failures: 4, cooldown: 1000 },
    });
    // Both keys fail twice, and are parked. A slow call holds the slot past the cooldown.
    const calls = ["ann", "bo"].map((key) =>
      errorOf(shop.run(throwBoom, { key, label: "bad" }))
    );
    await sleep(900);
    calls.push(errorOf(
      shop.run(() => sleep(200).then(throwBoom), {
        label: "slow",
        maxAttempts: 1,
      }),
    ));
    await sleep(150);
    const start = shop.run(() => clock.now(), { key: "bo", label: "good" });
    assertEquals(await start, 1100);
    await Promise.all(calls);
  },
);

timingTest(
  "a costly second probe does not keep older, cheap calls from probing",
  async ({ clock }) => {
    const models = new Upstream("models", {
      ...BATCH,
      quotas: { tokens: { permits: 60_000, per: 60_000, burst: 10_001 } },
    });
    const call = (at: number, key: string, tokens: number) =>
      sleep(at).then(() =>
        models.run(() => clock.now() < 8000 ? throwBoom() : clock.now(), {
          key,
          cost: { tokens },
        })
      ).catch(() => {});
    const [cheap] = await Promise.all([
      call(1000, "ann", 100),
      // Twenty failures open the breaker, and leave this key no tokens for 13 s.
      ...Array.from({ length: 9 }, () => call(0, "ann", 0)),
      call(0, "ann", 23_000),
      ...Array.from({ length: 10 }, () => call(0, "bo", 0)),
      call(6000, "ann", 100),
      call(6500, "bo", 0), // This is the probe, and it fails.
      call(7000, "ann", 50_000),
    ]);
    assertEquals(cheap, 13_000);
  },
);
