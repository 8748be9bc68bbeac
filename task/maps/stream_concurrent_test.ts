import { assertEquals, assertInstanceOf, assertThrows } from "@std/assert";
import { sleep } from "../../future/mod.ts";
import { countingSource } from "../../tests/_sources.ts";
import { bad, boom, throwBoom } from "../../tests/_support.ts";
import { errorOf, failAfter, taskTest } from "../../tests/_tasks.ts";
import { streamConcurrent, TimeoutError } from "../mod.ts";

/** Reads to the end, pausing after each. The last entry is the error, if any. */
async function readAll(stream: AsyncIterable<unknown>, pause = 0) {
  const seen: unknown[] = [];
  try {
    for await (const value of stream) {
      seen.push(value);
      await sleep(pause);
    }
  } catch (error) {
    seen.push(error);
  }
  return seen;
}

const firstIsSlow = (n: number) => sleep(n === 0 ? 1000 : 10).then(() => n);

taskTest("unordered, the others go on past one slow item", async () => {
  const stream = streamConcurrent(countingSource(8), firstIsSlow, {
    concurrency: 2,
    ordered: false,
  });
  assertEquals(await readAll(stream), [1, 2, 3, 4, 5, 6, 7, 0]);
});

taskTest("ordered, the others go on until the buffer is full", async () => {
  for (const [buffer, held] of [[undefined, 4], [0, 2], [3, 5]]) {
    const source = countingSource(8);
    const stream = streamConcurrent(source, firstIsSlow, {
      concurrency: 2,
      buffer,
    });
    await sleep(1);
    assertEquals(source.pulled, 0);
    const all = readAll(stream);
    await sleep(999);
    assertEquals(source.pulled, held);
    assertEquals([await all, source.closed], [[0, 1, 2, 3, 4, 5, 6, 7], 0]);
  }
});

taskTest(
  "break stops and awaits the tasks, and closes the source once",
  async ({ log, worker, reported }) => {
    const source = countingSource();
    const tasks = [
      worker("first", 1),
      worker("second", Infinity, 5),
      failAfter(3, boom),
    ];
    for await (
      const _ of streamConcurrent(source, (n, context) => tasks[n]!(context), {
        concurrency: 2,
      })
    ) break;
    assertEquals([log, source.pulled, source.closed, reported.splice(0)], [
      ["first@1", "second@6"],
      3,
      1,
      [boom],
    ]);
  },
);

taskTest(
  "results that were next in line come before a failure, the source's too",
  async () => {
    function* items() {
      yield* [0, 1];
      throw boom;
    }
    const third = (n: number) => n < 2 ? n : failAfter(1, boom)();
    assertEquals(
      await readAll(
        streamConcurrent(items(), (n) => n, { concurrency: 4 }),
        50,
      ),
      [0, 1, boom],
    );
    assertEquals(
      await readAll(streamConcurrent([0, 1, 2], third, { concurrency: 4 }), 50),
      [0, 1, boom],
    );
  },
);

taskTest(
  "a failure that the reader left without seeing is reported",
  async ({ reported }) => {
    for await (
      const _ of streamConcurrent([0, 1], (n) => n && failAfter(1, boom)(), {
        concurrency: 2,
      })
    ) {
      await sleep(5);
      break;
    }
    assertEquals(reported.splice(0), [boom]);
  },
);

taskTest(
  "an abort or a timeout covers the reading, and drops what is unread",
  async ({ abortAfter }) => {
    const aborted = streamConcurrent([0, 1, 2], (n) => n, {
      concurrency: 3,
      signal: abortAfter(15, boom),
    });
    assertEquals(await readAll(aborted, 10), [0, 1, boom]);
    const [first, error] = await readAll(
      streamConcurrent([0, 1], (n) => n, { concurrency: 3, timeout: 5 }),
      10,
    );
    assertEquals(first, 0);
    assertInstanceOf(error, TimeoutError);
  },
);

taskTest(
  "return and throw end a stream whose next is still waiting",
  async ({ log, worker }) => {
    const open = () =>
      streamConcurrent(
        [1],
        (_, context) => worker("item", Infinity, 5)(context),
        { concurrency: 1 },
      );
    const returned = open();
    const thrown = open();
    const done = { done: true as const, value: undefined };
    assertEquals(await Promise.all([returned.next(), returned.return()]), [
      done,
      done,
    ]);
    assertEquals(
      await Promise.all([thrown.next(), errorOf(thrown.throw(boom))]),
      [done, boom],
    );
    assertEquals([await open().return(), log], [done, ["item@5", "item@10"]]);
  },
);

Deno.test("streamConcurrent() refuses bad arguments at the call", () => {
  assertThrows(
    () => streamConcurrent(bad(5), throwBoom, { concurrency: 1 }),
    TypeError,
    "items: 5",
  );
  assertThrows(
    () => streamConcurrent([], throwBoom, { concurrency: 1, buffer: -1 }),
    RangeError,
    "buffer: -1",
  );
  assertThrows(
    () => streamConcurrent([], throwBoom, { concurrency: 1, ordered: bad(0) }),
    TypeError,
    "ordered: 0",
  );
});

taskTest(
  "a timeout says that a stream waits for its reader, although its source is open",
  async () => {
    const stream = streamConcurrent([1, 2, 3, 4, 5], (n) => n, {
      concurrency: 1,
      timeout: 10,
      label: "rows",
    });
    await stream.next();
    await sleep(20);
    assertEquals(
      (await errorOf(stream.next())).message,
      "Timed out after 10 ms: waiting for rows > its reader",
    );
  },
);

taskTest(
  "streamConcurrent() settles overlapping reads in the order in which they were made",
  async () => {
    for (const fn of [(n: number) => n, (n: number) => Promise.resolve(n)]) {
      const stream = streamConcurrent([0, 1, 2, 3, 4], fn, { concurrency: 5 });
      const seen: unknown[] = [];
      const read = () => stream.next().then(({ value }) => seen.push(value));
      await Promise.all([read(), read()]);
      await Promise.all([read(), read(), read(), read()]);
      assertEquals(seen, [0, 1, 2, 3, 4, undefined]);
    }
  },
);

taskTest(
  "streamConcurrent() reports a failure from before its first read, if it is closed unread",
  async ({ reported, abortAfter }) => {
    const source = new ReadableStream({ cancel: throwBoom });
    const stream = streamConcurrent(source, () => {}, {
      concurrency: 1,
      drain: abortAfter(1),
    });
    await sleep(5);
    await Promise.all([stream.return(), stream.return()]);
    assertEquals(reported.splice(0), [boom]);
  },
);
