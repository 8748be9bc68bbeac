import {
  assert,
  assertEquals,
  assertRejects,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { AsyncLocalStorage } from "node:async_hooks";
import {
  forEachConcurrent,
  mapConcurrent,
  sleep,
  type TaskContext,
  taskScope,
  watchTasks,
} from "../../mod.ts";
import { bad, boom, never, throwBoom } from "../../tests/_support.ts";
import { errorOf, taskTest, timingTest } from "../../tests/_tasks.ts";
import { Busy, retryAfter, SECOND, startsOf } from "../../tests/_upstreams.ts";
import { RejectedError, TimeoutError, Upstream } from "../mod.ts";

/** Gives 0, 1, 2 and so on, each after its gap, and then throws `error`, if any. */
const chunks = (log: string[], gaps: number[], error?: unknown) =>
  async function* ({ signal }: TaskContext) {
    try {
      for (const [i, ms] of gaps.entries()) {
        await sleep(ms, { signal });
        log.push(`gave ${i}`);
        yield i;
      }
      if (error) throw error;
    } finally {
      log.push("closed");
    }
  };

/** All that a reader gets, with the error last. */
async function read(stream: AsyncIterable<unknown>): Promise<unknown[]> {
  const got = [];
  try {
    for await (const chunk of stream) got.push(chunk);
  } catch (error) {
    got.push(error);
  }
  return got;
}

timingTest(
  "stream() retries until the first chunk, and never after it",
  async ({ clock, log }) => {
    const shop = new Upstream("shop", { jitter: 0, maxAttempts: 9 });
    const stream = await shop.stream((context) =>
      context.attempt === 1
        ? throwBoom()
        : chunks(log, context.attempt === 2 ? [] : [5, 5, 5, 5], boom)(context)
    );
    assertEquals([clock.now(), await read(stream), await read(stream)], [305, [
      0,
      1,
      2,
      3,
      boom,
    ], []]);
  },
);

timingTest(
  "stream() rejects as run does until the first chunk, and fulfils for none",
  async ({ log }) => {
    const shop = new Upstream("shop", {
      maxAttempts: 1,
      breaker: { failures: 2 },
    });
    assertEquals(await read(await shop.stream(chunks(log, []))), []);
    assertEquals(await errorOf(shop.stream(chunks(log, [], boom))), boom);
    await assertRejects(
      () => shop.stream(bad(() => 7)),
      TypeError,
      "7 is not iterable",
    );
    await assertRejects(() => shop.stream(never), RejectedError, "it is down");
    assertThrows(() => shop.stream(bad(1)), TypeError, "open: 1");
  },
);

taskTest(
  "stream() reads whatever a map can, and only the first chunk ahead",
  async ({ log }) => {
    const shop = new Upstream("shop");
    const web = () =>
      new Response("a").body!.pipeThrough(new TextDecoderStream());
    for (
      const open of [() => ["a"], () => Promise.resolve(new Set("a")), web]
    ) {
      assertEquals(await read(await shop.stream(open)), ["a"]);
    }
    const stream = await shop.stream(chunks(log, [1, 1, 1]));
    await sleep(50);
    await stream.next();
    await sleep(50);
    assertEquals(log, ["gave 0"]);
    const results = await Promise.all([1, 2, 3, 4].map(() => stream.next()));
    assertEquals(results.map(({ value }) => value), [
      1,
      2,
      undefined,
      undefined,
    ]);
  },
);

timingTest(
  "attemptTimeout bounds each wait for a chunk, and not the reader's time",
  async ({ clock, log }) => {
    const shop = new Upstream("shop", { attemptTimeout: 30, maxAttempts: 1 });
    assertEquals(
      (await read(await shop.stream(chunks(log, Array(40).fill(29))))).length,
      40,
    );

    const stream = await shop.stream(chunks(log, [1, 20, 20, 31]));
    await stream.next();
    await sleep(500);
    const start = clock.now();
    const [first, second, error] = await read(stream);
    assertEquals([first, second, clock.now() - start], [1, 2, 70]);
    assert(error instanceof TimeoutError);
    await assertRejects(
      () => shop.stream(chunks(log, [31])),
      TimeoutError,
      "after 30 ms",
    );
    await assertRejects(
      () =>
        shop.stream(({ signal }) =>
          sleep(20, { signal }).then(() => chunks(log, [20])({ signal }))
        ),
      TimeoutError,
    );
  },
);

taskTest("a chunk sets no timer of its own", async ({ clock }) => {
  let timers = 0;
  const shop = new Upstream("shop", {
    attemptTimeout: 1000,
    scheduler: {
      now: () => clock.now(),
      execute: throwBoom,
      schedule: (task, ms) => (timers++, clock.schedule(task, ms)),
    },
  });
  await read(await shop.stream(chunks([], Array(500).fill(1))));
  assertEquals(timers, 2); // The other bounds the wait for a reader.
});

timingTest(
  "a stream keeps its slot until it has ended or been closed, and may set its cost",
  async ({ clock, log }) => {
    const shop = new Upstream("shop", { concurrency: 2 });
    const open = () => shop.stream(chunks(log, [1, 1]));
    const [first, second, third, fourth] = [
      await open(),
      await open(),
      open(),
      open(),
    ];
    await sleep(100);
    assertEquals(shop.status(), { state: "up", running: 2, queued: 2 });
    await Promise.all([read(first), second.return()]);
    await Promise.all(
      [third, fourth].map(async (stream) => read(await stream)),
    );
    assertEquals(shop.status().running, 0);

    const models = new Upstream("models", {
      quotas: { tokens: { permits: 100, per: SECOND } },
    });
    const start = clock.now();
    await read(
      await models.stream(function* ({ setCost }) {
        yield "word";
        setCost({ tokens: 10 });
      }, { cost: { tokens: 90 } }),
    );
    assertEquals(await startsOf(models, clock, 1), [start + 100]);
  },
);

timingTest(
  "every way of leaving closes the source once, and is no failure",
  async ({ abortAfter, log }) => {
    const shop = new Upstream("shop", { breaker: { failures: 1 } });
    const open = (options = {}) => shop.stream(chunks(log, [1, 1000]), options);
    const ways = [
      async () => {
        for await (const _ of await open()) break;
      },
      async () => void await (await open()).return(),
      async () => assertEquals(await errorOf((await open()).throw(boom)), boom),
      async () => {
        await using _ = await open();
      },
      async () => {
        const stream = await open();
        await stream.next();
        const [pending] = await Promise.all([stream.next(), stream.return()]);
        assertEquals(pending.done, true);
      },
      async () => {
        const stream = await open({ signal: abortAfter(5, "left") });
        await sleep(10);
        assertEquals([log, await read(stream)], [["gave 0", "closed"], [
          "left",
        ]]);
      },
      async () => {
        const [, error] = await read(await open({ timeout: 50 }));
        assert(error instanceof TimeoutError);
      },
    ];
    for (const leave of ways) {
      await leave();
      assertEquals([log.splice(0), shop.status()], [["gave 0", "closed"], {
        state: "up",
        running: 0,
        queued: 0,
      }]);
    }
  },
);

timingTest(
  "a first chunk is a success, and a later failure or stall can still count or pause",
  async ({ log }) => {
    for (
      const [gaps, error, state] of [[[1], boom, "down"], [
        [1, 99],
        undefined,
        "down",
      ], [[1], new Busy(50), "paused"]] as const
    ) {
      const shop = new Upstream("shop", {
        maxAttempts: 3,
        attemptTimeout: 10,
        retryAfter,
        breaker: { failures: 1, cooldown: 100 },
      });
      await errorOf(shop.run(throwBoom));
      const stream = await shop.stream(chunks(log, [...gaps], error), {
        waitForReady: true,
      });
      assertEquals(shop.status().state, "up");
      await read(stream);
      assertEquals(shop.status().state, state);
    }
  },
);

timingTest(
  "a source that ignores its signal keeps its slot, and is waited for within grace",
  async ({ clock, reported }) => {
    for (const [abandon, leftAt] of [[false, 30], [true, 10]] as const) {
      const shop = new Upstream("shop", { abandon, grace: 20 });
      const start = clock.now();
      const stream = await shop.stream(async function* () {
        yield await sleep(0);
        yield await sleep(500);
      }, { timeout: 10 });
      await read(stream);
      assertEquals([clock.now() - start, shop.status().running], [leftAt, 1]);
      await sleep(500);
      assertEquals([shop.status().running, reported.splice(0).length], [
        0,
        abandon ? 0 : 1,
      ]);
    }
  },
);

timingTest(
  "what opens after its call was stopped is closed, and an error in closing is reported",
  async ({ reported }) => {
    const shop = new Upstream("shop");
    const late = () =>
      sleep(50).then(() => new ReadableStream({ cancel: throwBoom }));
    await assertRejects(() => shop.stream(late, { timeout: 10 }), TimeoutError);
    assertEquals(reported.splice(0), [boom]);
  },
);

timingTest(
  "a read that waits while its source closes is told why, even if the reader then leaves",
  async () => {
    const stream = await new Upstream("shop").stream(async function* () {
      yield "first";
      await sleep(50);
    }, { timeout: 10 });
    await stream.next();
    const pending = errorOf(stream.next());
    await sleep(20);
    assertEquals([(await stream.return()).done, (await pending).name], [
      true,
      "TimeoutError",
    ]);
  },
);

timingTest(
  "a drain lets a stream that has begun run to its end",
  async ({ abortAfter, log }) => {
    const shop = new Upstream("shop", { concurrency: 1 });
    const drain = abortAfter(5);
    const [first, second] = [1, 2].map(() =>
      shop.stream(chunks(log, [10, 10]), { drain })
    );
    assertEquals([(await errorOf(second!)).name, await read(await first!)], [
      "RejectedError",
      [0, 1],
    ]);
  },
);

timingTest(
  "a map can read a stream, and closes it even while a read waits",
  async ({ abortAfter, clock, log }) => {
    const shop = new Upstream("shop");
    const open = ({ signal }: TaskContext) =>
      shop.stream(chunks(log, [1, 1]), { signal });
    assertEquals(await mapConcurrent(open, (n) => n + 1, { concurrency: 2 }), [
      1,
      2,
    ]);
    const stream = await shop.stream(chunks(log, [1, 9999]));
    await forEachConcurrent(stream, () => {}, {
      concurrency: 1,
      drain: abortAfter(10),
    });
    assertEquals([clock.now(), log.at(-1), shop.status().running], [
      13,
      "closed",
      0,
    ]);
  },
);

timingTest(
  "an owner waits for a stream's reader, and a watch and a timeout say so",
  async ({ log }) => {
    using watch = watchTasks();
    const shop = new Upstream("shop");
    const scope = errorOf(taskScope(
      ({ signal }) => shop.stream(chunks(log, [1, 1]), { signal }),
      { timeout: 100, label: "page" },
    ));
    await sleep(50);
    assertStringIncludes(`${watch}`, "its reader");
    assertEquals([(await scope).message, log], [
      "Timed out after 100 ms: waiting for page > shop (attempt 1) > its reader",
      ["gave 0", "closed"],
    ]);
  },
);

Deno.test("a stream's source runs in the async context of its call, whoever reads", async () => {
  const als = new AsyncLocalStorage();
  const stream = await als.run(
    "caller",
    () =>
      new Upstream("shop").stream(function* () {
        for (let n = 0; n < 2; n++) yield als.getStore();
      }),
  );
  assertEquals(await als.run("reader", () => read(stream)), [
    "caller",
    "caller",
  ]);
});
