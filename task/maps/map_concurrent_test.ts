import {
  assertEquals,
  assertRejects,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import { sleep } from "../../future/mod.ts";
import { countingSource } from "../../tests/_sources.ts";
import { bad, boom, never, throwBoom } from "../../tests/_support.ts";
import { errorOf, failAfter, taskTest } from "../../tests/_tasks.ts";
import { mapConcurrent, TimeoutError } from "../mod.ts";

taskTest(
  "mapConcurrent() gives results in order, and pulls only as slots free up",
  async ({ clock }) => {
    for (const options of [{}, { wait: () => 0 }]) {
      const source = countingSource(5, options);
      const start = clock.now();
      const call = mapConcurrent(
        source,
        (n, { index }) => sleep(n === 0 ? 100 : 10).then(() => `${n}/${index}`),
        { concurrency: 2 },
      );
      await sleep(5);
      assertEquals(source.pulled, 2);
      assertEquals([await call, clock.now() - start, source.closed], [
        ["0/0", "1/1", "2/2", "3/3", "4/4"],
        100,
        0,
      ]);
    }
    assertEquals(
      await mapConcurrent([], throwBoom, { concurrency: Infinity }),
      [],
    );
  },
);

taskTest(
  "the first failure stops the rest, and closes the source once",
  async ({ log, worker, reported }) => {
    const source = countingSource(Infinity, {
      wait: () => 0,
      close: () => sleep(20).then(() => log.push("closed")),
    });
    const tasks = [
      worker("other", Infinity, 5),
      failAfter(1, boom),
      failAfter(2, "later"),
    ];
    const call = mapConcurrent(source, (n, context) => tasks[n]!(context), {
      concurrency: 3,
    });
    assertStrictEquals(await errorOf(call), boom);
    assertEquals([log, source.pulled, source.closed, reported.splice(0)], [
      ["other@6", "closed"],
      3,
      1,
      ["later"],
    ]);
  },
);

taskTest(
  "a source's own error stops the items, and is thrown as it is",
  async ({ log, worker }) => {
    function* sync() {
      yield 1;
      throw boom;
    }
    async function* async() {
      yield* sync();
    }
    for (const items of [sync(), async(), { [Symbol.iterator]: throwBoom }]) {
      const call = mapConcurrent(
        items,
        (_, context) => worker("item", Infinity, 5)(context),
        { concurrency: 2 },
      );
      assertStrictEquals(await errorOf(call), boom);
    }
    assertEquals(log, ["item@5", "item@10"]);
  },
);

taskTest(
  "a source that is blocked in next is told to close, and is not waited for",
  async ({ clock, reported }) => {
    const source = countingSource(Infinity, {
      wait: (n) => n === 0 ? 0 : 500,
      close: failAfter(600, boom),
    });
    const seen: number[] = [];
    await assertRejects(
      () =>
        mapConcurrent(source, (n) => seen.push(n), {
          concurrency: 2,
          timeout: 10,
        }),
      TimeoutError,
    );
    assertEquals([clock.now(), source.closed], [10, 1]);
    await sleep(1000);
    assertEquals([seen, source.closed, reported.splice(0)], [[0], 1, [boom]]);
  },
);

taskTest(
  "a source that fails to close is reported, and one that hangs is left behind",
  async ({ reported }) => {
    for (const close of [throwBoom, never]) {
      const call = mapConcurrent(
        countingSource(9, { close }),
        () => Promise.reject("first"),
        { concurrency: 1, grace: 5 },
      );
      assertEquals(await errorOf(call), "first");
    }
    assertEquals(reported.splice(0).map((error) => (error as Error).name), [
      "Error",
      "TimeoutError",
    ]);
  },
);

taskTest(
  "a generator that aborts its own map is closed once it has yielded",
  async ({ log }) => {
    const controller = new AbortController();
    function* items() {
      try {
        controller.abort(boom);
        yield 1;
      } finally {
        log.push("closed");
      }
    }
    const call = mapConcurrent(items(), () => log.push("started"), {
      concurrency: 1,
      signal: controller.signal,
    });
    assertEquals([await errorOf(call), log], [boom, ["closed"]]);
  },
);

Deno.test("mapConcurrent() takes 1,000,000 synchronous items without overflow", async () => {
  const results = await mapConcurrent(countingSource(1_000_000), (n) => n, {
    concurrency: 4,
  });
  assertEquals([results.length, results.at(-1)], [1_000_000, 999_999]);
});

Deno.test("mapConcurrent() refuses bad arguments at the call", () => {
  assertThrows(
    () => mapConcurrent(bad(5), throwBoom, { concurrency: 1 }),
    TypeError,
    "items: 5",
  );
  assertThrows(
    () => mapConcurrent([], bad(5), { concurrency: 1 }),
    TypeError,
    "fn: 5",
  );
  assertThrows(
    () => mapConcurrent([], throwBoom, bad(undefined)),
    TypeError,
    "options: undefined",
  );
  assertThrows(
    () => mapConcurrent([], throwBoom, bad({})),
    TypeError,
    "concurrency: undefined",
  );
  assertThrows(
    () => mapConcurrent([], throwBoom, { concurrency: 0 }),
    RangeError,
    "concurrency: 0",
  );
});
