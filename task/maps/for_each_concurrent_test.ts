import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { sleep } from "../../future/mod.ts";
import { countingSource } from "../../tests/_sources.ts";
import { bad, boom, never, throwBoom } from "../../tests/_support.ts";
import { errorOf, failAfter, taskTest } from "../../tests/_tasks.ts";
import { forEachConcurrent, TimeoutError } from "../mod.ts";

const firstLetter = (item: string) => item[0];

taskTest(
  "forEachConcurrent() runs one key's items in order, and a waiting item holds no slot",
  async ({ log, worker }) => {
    await forEachConcurrent(
      ["a1", "a2", "a3", "b1", "c1"],
      (item, context) => worker(item, 10)(context),
      { concurrency: 2, key: firstLetter, buffer: 3 },
    );
    assertEquals(log, ["a1@10", "b1@10", "a2@20", "c1@20", "a3@30"]);
  },
);

taskTest(
  "at most buffer items wait for their key, and undefined is no key",
  async () => {
    const cases = [[1, undefined, 5], [1, 2, 3], [1, 0, 2], [undefined, 0, 4]];
    for (const [key, buffer, pulled] of cases) {
      const source = countingSource(9);
      const call = forEachConcurrent(source, () => sleep(10), {
        concurrency: 4,
        key: () => key,
        buffer,
      });
      assertEquals(source.pulled, pulled);
      await call;
    }
  },
);

taskTest(
  "onError takes an item's failure, and keeps its key and slot until it has ended",
  async ({ clock, log }) => {
    await forEachConcurrent(
      ["a1", "a2"],
      (item) =>
        item === "a1" ? throwBoom() : log.push(`${item}@${clock.now()}`),
      {
        concurrency: 2,
        key: firstLetter,
        onError: (error, item) =>
          sleep(5).then(() => log.push(`${item} ${error}`)),
      },
    );
    assertEquals(log, ["a1 Error: boom", "a2@5"]);
  },
);

taskTest(
  "if onError throws, the call fails, and the hook is not called for stopped work",
  async ({ log, worker, reported }) => {
    const tasks = [
      failAfter(1, "bad row"),
      worker("stopped"),
      failAfter(5, "later"),
    ];
    const call = forEachConcurrent(tasks, (task, context) => task(context), {
      concurrency: 3,
      onError: (error) => (log.push(`${error}`), throwBoom()),
    });
    assertEquals([await errorOf(call), log, reported.splice(0)], [boom, [
      "bad row",
      "stopped@1",
    ], ["later"]]);
  },
);

taskTest(
  "on a stop, the stopped and the waiting items go to onSkipped in order, and the call waits for that",
  async ({ clock, log, worker }) => {
    const call = forEachConcurrent(
      ["a1", "b1", "a2", "b2", "a3"],
      (item, context) => worker(item)(context),
      {
        concurrency: 3,
        key: firstLetter,
        timeout: 5,
        onSkipped: (item) => sleep(20).then(() => log.push(item)),
      },
    );
    await assertRejects(() => call, TimeoutError);
    assertEquals([log, clock.now()], [[
      "a1@5",
      "b1@5",
      "a1",
      "b1",
      "a2",
      "b2",
      "a3",
    ], 25]);
  },
);

taskTest(
  "an item whose key cannot be found is skipped, and the call fails",
  async ({ log, worker }) => {
    const call = forEachConcurrent(
      ["a1", "a2", ""],
      (item, context) => worker(item)(context),
      {
        concurrency: 3,
        key: (item) => item[0] ?? throwBoom(),
        onSkipped: (item) => log.push(`skipped ${item}`),
      },
    );
    assertEquals([await errorOf(call), log], [boom, [
      "a1@0",
      "skipped a1",
      "skipped a2",
      "skipped ",
    ]]);
  },
);

taskTest(
  "an item that is taken as the deadline passes is skipped, before the newer ones",
  async ({ clock, log }) => {
    let now = 0;
    const scheduler = {
      now: () => now,
      execute: throwBoom,
      schedule: clock.schedule.bind(clock),
    };
    const call = forEachConcurrent(
      [1, 2, 3],
      () => sleep(1).then(() => now = 50),
      {
        concurrency: 2,
        key: () => "same",
        timeout: 50,
        scheduler,
        onSkipped: (item) => log.push(`${item}`),
      },
    );
    await assertRejects(() => call, TimeoutError);
    assertEquals(log, ["2", "3"]);
  },
);

taskTest(
  "an error of onSkipped is always reported, and one that hangs is left behind",
  async ({ reported }) => {
    const abort = new DOMException("It used the aborted signal", "AbortError");
    await errorOf(forEachConcurrent([0, 1, 2], () => sleep(9), {
      concurrency: 3,
      key: () => 0,
      timeout: 1,
      label: "orders",
      onSkipped: (item) => item === 1 ? Promise.reject(abort) : never(),
    }));
    assertEquals(reported.splice(0).map(String), [
      `${abort}`,
      "TimeoutError: Timed out after 10000 ms: waiting for onSkipped of orders to stop; left behind",
    ]);
  },
);

Deno.test("100,000 synchronous items wait behind one key without overflow", async () => {
  let ran = 0;
  await forEachConcurrent(
    countingSource(100_000),
    () => ran++ || Promise.resolve(),
    {
      concurrency: 2,
      key: () => "same",
      buffer: Infinity,
    },
  );
  assertEquals(ran, 100_000);
});

Deno.test("forEachConcurrent() refuses bad arguments before it touches the source", () => {
  const source = { [Symbol.iterator]: throwBoom };
  const web = new ReadableStream();
  for (
    const name of [
      "key",
      "onError",
      "onSkipped",
      "drain",
      "drainTimeout",
      "buffer",
    ]
  ) {
    for (const items of [source, web]) {
      assertThrows(
        () =>
          forEachConcurrent(items, throwBoom, { concurrency: 1, [name]: "x" }),
        TypeError,
        name,
      );
    }
  }
  assertThrows(
    () => forEachConcurrent(bad(5), throwBoom, { concurrency: 1 }),
    TypeError,
    "items: 5",
  );
  assertEquals(web.locked, false);
});
