// How the three maps own, close and drain their sources.

import { assertEquals, assertRejects } from "@std/assert";
import { createService, sleep } from "../../mod.ts";
import { countingSource } from "../../tests/_sources.ts";
import {
  bad,
  boom,
  countingController,
  throwBoom,
} from "../../tests/_support.ts";
import { errorOf, failAfter, taskTest } from "../../tests/_tasks.ts";
import {
  forEachConcurrent,
  mapConcurrent,
  streamConcurrent,
  type TaskContext,
  taskScope,
  timeLeft,
  TimeoutError,
} from "../mod.ts";

const same = <T>(item: T) => item;

async function readAll(stream: AsyncIterable<unknown>) {
  const seen: unknown[] = [];
  try {
    for await (const value of stream) seen.push(value);
  } catch (error) {
    seen.push(error);
  }
  return seen;
}

taskTest(
  "a service that passes its signal as drain finishes every item that it took",
  async ({ clock }) => {
    const taken: number[] = [];
    const handled: number[] = [];
    async function* pop({ signal }: TaskContext) {
      while (!signal.aborted) {
        await sleep(3); // A blocking pop, which takes no signal.
        yield taken.push(0);
      }
    }
    const consumer = createService({
      run: ({ signal }) =>
        forEachConcurrent(
          pop,
          (item, { signal }) =>
            sleep(50, { signal }).then(() => handled.push(item)),
          { concurrency: 32, drain: signal, onSkipped: throwBoom },
        ),
    });
    await consumer.start();
    await sleep(10);
    assertEquals([await consumer.stop(), handled, taken.length, clock.now()], [
      "TERMINATED",
      [1, 2, 3, 4],
      4,
      62,
    ]);
  },
);

taskTest(
  "a drain closes any other source too, and handles the item of the read in progress",
  async ({ abortAfter }) => {
    const source = countingSource(Infinity, { wait: () => 20_000 });
    const stream = streamConcurrent(source, same, {
      concurrency: 2,
      drain: abortAfter(30_000),
    });
    assertEquals([await readAll(stream), source.pulled, source.closed], [
      [0, 1],
      2,
      1,
    ]);
  },
);

taskTest(
  "past drainTimeout the call is stopped, and its items can see that limit coming",
  async ({ clock, abortAfter }) => {
    let left;
    const call = forEachConcurrent(
      countingSource(2, { wait: (n) => n * 9000 }),
      async (_, { signal }) => {
        await sleep(15);
        left = timeLeft(signal);
        await sleep(Infinity, { signal });
      },
      { concurrency: 2, drain: abortAfter(10), drainTimeout: 20 },
    );
    await assertRejects(
      () => call,
      TimeoutError,
      "after 20 ms: waiting for forEach (item 0) > sleep(Infinity ms), during a drain",
    );
    assertEquals([clock.now(), left], [30, 15]);
    await sleep(9000);
  },
);

taskTest(
  "a drain that ends in time leaves no timer, and makes no ownership",
  async ({ clock }) => {
    let call;
    await taskScope(({ signal }) => {
      call = forEachConcurrent([1], () => sleep(5), {
        concurrency: 1,
        drain: signal,
      });
    });
    assertEquals(clock.now(), 0);
    await call;
    const options = {
      concurrency: 1,
      drain: AbortSignal.abort(),
      drainTimeout: 50,
    };
    const source = countingSource();
    await forEachConcurrent(throwBoom, throwBoom, options);
    await forEachConcurrent(source, throwBoom, options);
    assertEquals([source.pulled, source.closed], [0, 1]);
  },
);

taskTest(
  "with drain given, a source's failure drains, and is thrown afterwards",
  async ({ worker, reported }) => {
    function* items() {
      yield* ["a", "b"];
      throw boom;
    }
    const drain = new AbortController().signal;
    const open = (options: object) =>
      streamConcurrent(items, (item, context) => worker(item, 10)(context), {
        concurrency: 4,
        drain,
        ...options,
      });
    assertEquals(await readAll(open({})), ["a", "b", boom]);
    const [error] = await readAll(open({ drainTimeout: 5 }));
    assertEquals([error instanceof TimeoutError, reported.splice(0)], [true, [
      boom,
    ]]);
  },
);

taskTest(
  "an error that is caused by the source's abort is its end",
  async ({ abortAfter }) => {
    async function* items({ signal }: TaskContext, error?: unknown) {
      yield 1;
      await sleep(Infinity, { signal }).catch((reason) =>
        Promise.reject(error ?? reason)
      );
    }
    const read = (
      source: Parameters<typeof streamConcurrent>[0],
      drain = abortAfter(5),
    ) => readAll(streamConcurrent(source, same, { concurrency: 2, drain }));
    assertEquals(await read(items), [1]);
    assertEquals(await read((context) => items(context, boom)), [1, boom]);
    const signal = abortAfter(5);
    assertEquals(await read(items({ signal }), signal), [1]);
  },
);

taskTest(
  "a source that outlasts drainTimeout is left behind, and what it gives later is not lost",
  async ({ clock, abortAfter, reported, log }) => {
    const source = countingSource(9, {
      wait: () => 500,
      close: failAfter(600, boom),
    });
    const call = forEachConcurrent(() => source, throwBoom, {
      concurrency: 1,
      drain: abortAfter(5),
      drainTimeout: 100,
      grace: 50,
      label: "orders",
      onSkipped: (item) => log.push(`${item}`),
    });
    await assertRejects(() => call, TimeoutError, "during a drain");
    assertEquals([clock.now(), reported.splice(0).map(String)], [155, [
      "TimeoutError: Timed out after 50 ms: waiting for the source of orders to stop; left behind",
    ]]);
    await sleep(600);
    assertEquals([log, reported.splice(0)], [["0"], [boom]]);
  },
);

taskTest(
  "a drain waits out a long poll of 15 s, and handles its message",
  async ({ clock, abortAfter }) => {
    async function* poll({ signal }: TaskContext) {
      while (!signal.aborted) yield await sleep(15_000).then(() => "rope");
    }
    const drain = abortAfter(5);
    const stream = streamConcurrent(poll, same, { concurrency: 2, drain });
    assertEquals([await readAll(stream), clock.now()], [["rope"], 15_000]);
  },
);

taskTest(
  "an item that comes just after the stop goes to onSkipped",
  async ({ clock }) => {
    for (const isFunction of [true, false]) {
      const start = clock.now();
      const skipped: number[] = [];
      const source = countingSource(9, { wait: () => 10 });
      await errorOf(mapConcurrent(isFunction ? () => source : source, same, {
        concurrency: 1,
        timeout: 15,
        onSkipped: (item) => sleep(3).then(() => skipped.push(item)),
      }));
      assertEquals(
        [clock.now() - start, skipped],
        isFunction ? [23, [1]] : [15, []],
      );
      await sleep(20);
      assertEquals([skipped, source.closed], [[1], 1]);
    }
  },
);

taskTest(
  "results behind a slow one go to onLateResult when the call is aborted",
  async ({ abortAfter }) => {
    for (const map of [mapConcurrent, streamConcurrent]) {
      const late: number[][] = [];
      const call = map(
        countingSource(32),
        (n) => sleep(n ? 1 : 50).then(() => -n),
        {
          concurrency: 32,
          signal: abortAfter(10, boom),
          onLateResult: (value, index) => late.push([index, value]),
        },
      );
      assertEquals(await errorOf("next" in call ? call.next() : call), boom);
      assertEquals(late, Array.from({ length: 32 }, (_, n) => [n, -n]));
    }
  },
);

taskTest(
  "break on a stream of a stream waits for the inner tasks",
  async ({ log, worker }) => {
    const inner = streamConcurrent(
      [1, Infinity],
      (ms, context) => worker("inner", ms, 5)(context),
      {
        concurrency: 2,
      },
    );
    for await (const _ of streamConcurrent(inner, same, { concurrency: 2 })) {
      break;
    }
    assertEquals(log, ["inner@6", "inner@11"]);
  },
);

taskTest(
  "a function source closes before its scope's clean-ups, and sees the call's deadline",
  async ({ log }) => {
    async function* cursor({ signal }: TaskContext) {
      try {
        log.push(`${timeLeft(signal)} ms left`);
        yield await sleep(Infinity, { signal });
      } finally {
        await sleep(5);
        log.push("close the cursor");
      }
    }
    await errorOf(taskScope(({ signal, defer }) => {
      defer(() => log.push("close the database"));
      return mapConcurrent(cursor, same, {
        concurrency: 1,
        signal,
        timeout: 70,
      });
    }, { timeout: 100 }));
    assertEquals(log, ["70 ms left", "close the cursor", "close the database"]);
  },
);

taskTest(
  "a call that never starts closes its source once, and never calls a function",
  async ({ clock }) => {
    const options = { concurrency: 1 };
    const signal = AbortSignal.abort();
    const ways: ((items: never) => PromiseLike<unknown>)[] = [
      (items) => mapConcurrent(items, same, { ...options, signal }),
      (items) => forEachConcurrent(items, same, { ...options, timeout: 0 }),
      (items) => streamConcurrent(items, same, { ...options, signal }).next(),
      (items) => streamConcurrent(items, same, options).return(),
      (items) => streamConcurrent(items, same, options).throw(boom),
    ];
    for (const way of ways) {
      const start = clock.now();
      const source = countingSource(9, { close: () => sleep(5) });
      let calls = 0;
      await errorOf(way(bad(source)));
      await errorOf(way(bad(() => calls++)));
      assertEquals([source.pulled, source.closed, clock.now() - start, calls], [
        0,
        1,
        5,
        0,
      ]);
    }
  },
);

taskTest(
  "a stream that its stopped owner never read is closed before the clean-ups",
  async ({ log }) => {
    const source = countingSource(9, {
      close: () => sleep(5).then(() => log.push("source")),
    });
    await errorOf(taskScope(({ signal, defer }) => {
      defer(() => log.push("scope"));
      streamConcurrent(source, same, { concurrency: 1, signal });
      throwBoom();
    }));
    assertEquals(log, ["source", "scope"]);
  },
);

taskTest(
  "a function that throws or gives no iterable fails the call",
  async () => {
    assertEquals(
      await errorOf(mapConcurrent(throwBoom, same, { concurrency: 1 })),
      boom,
    );
    await assertRejects(
      () => mapConcurrent(bad(() => 5), same, { concurrency: 1 }),
      TypeError,
      "the source's result: 5 is not iterable",
    );
    const broken = {
      [Symbol.iterator]: () => ({ next: () => bad(undefined) }),
    };
    await assertRejects(
      () => mapConcurrent(broken, same, { concurrency: 1 }),
      TypeError,
    );
  },
);

taskTest(
  "an aborted stream gives up its unread results, though nobody reads again",
  async ({ abortAfter }) => {
    const late: number[] = [];
    const stream = streamConcurrent([1, 2, 3], same, {
      concurrency: 3,
      signal: abortAfter(5),
      onLateResult: (value) => late.push(value),
    });
    await stream.next();
    await sleep(10);
    assertEquals(late, [2, 3]);
  },
);

taskTest(
  "a call that has ended leaves no listener on its signals",
  async () => {
    const { signal, count } = countingController();
    await forEachConcurrent([1], same, { concurrency: 1, drain: signal });
    await errorOf(
      forEachConcurrent([1], throwBoom, { concurrency: 1, drain: signal }),
    );
    await readAll(
      streamConcurrent(countingSource(2), same, { concurrency: 1, signal }),
    );
    assertEquals(count(), 0);
  },
);

taskTest(
  "with a drainTimeout, a long poll is waited for past its grace",
  async ({ clock, abortAfter, reported }) => {
    const poll = (ms: number) =>
      readAll(
        streamConcurrent(() => countingSource(9, { wait: () => ms }), same, {
          concurrency: 1,
          drain: abortAfter(5),
          drainTimeout: 60_000,
        }),
      );
    assertEquals([await poll(20_000), clock.now()], [[0], 20_000]);
    const [error] = await poll(Infinity);
    assertEquals([
      error instanceof TimeoutError,
      clock.now(),
      reported.splice(0).length,
    ], [true, 90_005, 1]);
  },
);

taskTest(
  "a stream that is drained before its first read closes its source",
  async ({ abortAfter }) => {
    const source = countingSource();
    const stream = streamConcurrent(source, same, {
      concurrency: 1,
      drain: abortAfter(5),
    });
    await sleep(10);
    assertEquals([source.closed, await readAll(stream), source.pulled], [
      1,
      [],
      0,
    ]);
  },
);

taskTest(
  "an iterable that only looks like a stream is closed as an iterable",
  async ({ clock }) => {
    for (const methods of [["on", "pipe", "destroy"], ["getReader"]]) {
      const source = countingSource(9, { wait: () => 0 });
      Object.assign(
        source,
        Object.fromEntries(methods.map((name) => [name, () => {}])),
      );
      assertEquals(
        await errorOf(mapConcurrent(source, throwBoom, { concurrency: 1 })),
        boom,
      );
      assertEquals([source.closed, clock.now()], [1, 0]);
    }
  },
);
