// What a stopped map gives to `onSkipped`, and when.

import { assertEquals, assertRejects } from "@std/assert";
import { sleep } from "../../future/mod.ts";
import { boom, never, throwBoom } from "../../tests/_support.ts";
import { abortAfter, errorOf, taskTest } from "../../tests/_tasks.ts";
import {
  ConcurrencyLimiter,
  forEachConcurrent,
  mapConcurrent,
  type TaskContext,
  taskScope,
  TimeoutError,
} from "../mod.ts";

const hang = (_: unknown, { signal }: TaskContext) =>
  sleep(Infinity, { signal });

/** An `onSkipped` that logs each item, with a mark if it was started. */
const logTo =
  (log: string[]) => (item: unknown, { wasStarted }: { wasStarted: boolean }) =>
    log.push(`${item}${wasStarted ? "*" : ""}`);

const STOPS = {
  "an abort": () => ({ signal: abortAfter(5) }),
  "a timeout": () => ({ timeout: 5 }),
  "drainTimeout": () => ({ drain: abortAfter(1), drainTimeout: 4 }),
};

for (const [name, stop] of Object.entries(STOPS)) {
  taskTest(
    `after ${name}, the running items reach onSkipped ahead of the unstarted ones, and not onError`,
    async ({ log }) => {
      const items = [...Array(40).keys()];
      await errorOf(forEachConcurrent(items, async (n, context) => {
        // The later an item, the sooner it has stopped.
        await hang(n, context).then(
          null,
          (error) => sleep(40 - n).then(() => Promise.reject(error)),
        );
      }, {
        concurrency: 33,
        key: (n) => n % 32,
        onSkipped: logTo(log),
        onError: throwBoom,
        ...stop(),
      }));
      assertEquals(log, items.map((n) => n < 32 ? `${n}*` : `${n}`));
    },
  );
}

taskTest(
  "an item is not skipped if it returns after the stop, or if its error is the call's",
  async ({ log, reported }) => {
    const works = [
      () => sleep(20).then(),
      () => sleep(5).then(throwBoom),
      () => sleep(10).then(throwBoom),
      () => sleep(10).then(() => Promise.reject("later")),
    ];
    const call = mapConcurrent(works.keys(), (n) => works[n]!(), {
      concurrency: 4,
      onSkipped: logTo(log),
    });
    assertEquals(
      [await errorOf(call), log, reported.splice(0)],
      [boom, ["2*", "3*"], ["later"]],
    );
  },
);

taskTest(
  "an item that is left behind is skipped, and its owner's clean-up waits for that",
  async ({ clock, log, reported }) => {
    const call = taskScope(({ signal, defer }) => {
      defer(() => log.push("close the queue"));
      return forEachConcurrent(["a", "b"], never, {
        concurrency: 2,
        signal,
        onSkipped: (item, details) =>
          sleep(9000).then(() => logTo(log)(item, details)),
      });
    }, { timeout: 5 });
    await assertRejects(() => call, TimeoutError);
    assertEquals(
      [log, clock.now(), reported.splice(0).length],
      [["a*", "b*", "close the queue"], 19_005, 1],
    );
  },
);

taskTest(
  "onSkipped has a whole grace, however long the items took to stop",
  async ({ clock, log }) => {
    await errorOf(taskScope(({ signal }) =>
      forEachConcurrent(
        ["a"],
        () => sleep(9900).then(() => signal.throwIfAborted()),
        {
          concurrency: 1,
          signal,
          onSkipped: (item) => sleep(500).then(() => log.push(item)),
        },
      ), { timeout: 5 }));
    assertEquals([log, clock.now()], [["a"], 10_400]);
  },
);

taskTest(
  "an onSkipped that hangs is the only thing left behind",
  async ({ clock, reported }) => {
    await errorOf(taskScope(({ signal }) =>
      forEachConcurrent(["a"], hang, {
        concurrency: 1,
        signal,
        label: "orders",
        onSkipped: never,
      }), { timeout: 5 }));
    assertEquals([clock.now(), reported.splice(0).map(String)], [10_005, [
      "TimeoutError: Timed out after 10000 ms: waiting for onSkipped of orders to stop; left behind",
    ]]);
  },
);

taskTest(
  "abandoned items are skipped at once, and the limiter around the map waits for the hook",
  async ({ clock, log }) => {
    const limiter = new ConcurrencyLimiter(1);
    errorOf(
      limiter.run(
        ({ signal }) =>
          forEachConcurrent(["a"], () => sleep(10).then(), {
            concurrency: 1,
            signal,
            abandon: true,
            onSkipped: (item, details) =>
              sleep(20).then(() => logTo(log)(item, details)),
          }),
        { timeout: 5, abandon: true },
      ),
    );
    assertEquals([await limiter.run(() => clock.now()), log], [25, ["a*"]]);
  },
);
