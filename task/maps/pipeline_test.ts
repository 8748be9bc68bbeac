// What one stage of a pipeline does when the stage before it drains or fails.

import { assertEquals } from "@std/assert";
import { sleep, timeLeft } from "../../mod.ts";
import { boom } from "../../tests/_support.ts";
import { errorOf, failAfter, taskTest } from "../../tests/_tasks.ts";
import {
  forEachConcurrent,
  type Source,
  streamConcurrent,
  type TaskContext,
  TimeoutError,
} from "../mod.ts";

const TWENTY = [...Array(20).keys()];
const drain = new AbortController().signal;

function* failingSource(error: unknown = boom) {
  yield* TWENTY;
  throw error;
}

const pass = (n: number, { signal }: TaskContext) =>
  sleep(1, { signal }).then(() => n);

/** The last stage, which is slow, and so has items in hand when its source fails. */
async function save(source: Source<number>) {
  const saved: number[] = [];
  const error = await errorOf(forEachConcurrent(
    source,
    (n, { signal }) => sleep(100, { signal }).then(() => saved.push(n)),
    { concurrency: 8 },
  ));
  return { saved, error };
}

taskTest(
  "every later stage finishes its items when a draining stream's source fails",
  async () => {
    for (const error of [boom, "a string", null]) {
      const first = () =>
        streamConcurrent(failingSource(error), pass, { concurrency: 8, drain });
      const second = () => streamConcurrent(first(), pass, { concurrency: 3 });
      for (const source of [first(), first, second(), second]) {
        assertEquals(await save(source), { saved: TWENTY, error });
      }
    }
  },
);

taskTest("a later stage is stopped when the first has no drain", async () => {
  const { saved, error } = await save(
    streamConcurrent(failingSource(), pass, { concurrency: 1, buffer: 0 }),
  );
  assertEquals([saved, error], [TWENTY.slice(0, 13), boom]);
});

taskTest(
  "a later stage is stopped when an item of a draining stream fails",
  async () => {
    const first = streamConcurrent(
      TWENTY,
      (n) => n < 3 ? n : sleep(10).then(() => Promise.reject(boom)),
      { concurrency: 1, drain },
    );
    assertEquals(await save(first), { saved: [], error: boom });
  },
);

taskTest(
  "a later stage is stopped when the first stage's drain takes too long",
  async ({ reported }) => {
    const first = streamConcurrent(
      failingSource(),
      (n, { signal }) => sleep(n < 3 ? 1 : Infinity, { signal }).then(() => n),
      { concurrency: 30, drain, drainTimeout: 50 },
    );
    const { saved, error } = await save(first);
    assertEquals(
      [saved, error instanceof TimeoutError, reported.splice(0)],
      [[], true, [boom]],
    );
  },
);

taskTest(
  "a later stage that drains aborts the signal of its function source",
  async () => {
    let signal: AbortSignal | undefined;
    const result = await save((context) => {
      signal = context.signal;
      return streamConcurrent(failingSource(), pass, {
        concurrency: 8,
        drain,
        signal,
      });
    });
    assertEquals([result, signal!.aborted], [
      { saved: TWENTY, error: boom },
      true,
    ]);
  },
);

taskTest(
  "a later stage that drains can still be stopped, and the source's error is reported",
  async ({ abortAfter, reported }) => {
    const call = forEachConcurrent(
      streamConcurrent(failingSource(), pass, { concurrency: 8, drain }),
      (_, { signal }) => sleep(Infinity, { signal }),
      { concurrency: 30, signal: abortAfter(50, "stop") },
    );
    assertEquals([await errorOf(call), reported.splice(0)], ["stop", [boom]]);
  },
);

const hang = (_: number, { signal }: TaskContext) =>
  sleep(Infinity, { signal });

/** Gives three items, and fails after 10 ms. */
async function* failsAt10() {
  yield* [0, 1, 2];
  await failAfter(10, boom)();
}

type First = () => AsyncGenerator<number>;

/** The ways in which the last stage can get the results of the first. */
const ROUTES: Record<string, (first: First) => Source<number>> = {
  "directly": (first) => first(),
  "from a function": (first) => first,
  "through a stage": (first) =>
    streamConcurrent(first(), pass, { concurrency: 3 }),
  "through a stage and two functions": (first) => () =>
    streamConcurrent(first, pass, { concurrency: 3 }),
};

for (const [how, route] of Object.entries(ROUTES)) {
  const open = (source: Source<number>, signal = drain) =>
    route(() =>
      streamConcurrent(source, pass, {
        concurrency: 4,
        drain: signal,
        drainTimeout: 50,
      })
    );

  taskTest(
    `drainTimeout counts from the source's failure, and stops a stage that reads ${how}`,
    async ({ clock, reported }) => {
      // With three slots or fewer, the last stage never makes the read that fails.
      for (const concurrency of [1, 3, 4]) {
        const start = clock.now();
        const error = await errorOf(
          forEachConcurrent(open(failsAt10), hang, { concurrency }),
        );
        assertEquals(
          [
            error instanceof TimeoutError,
            clock.now() - start,
            reported.splice(0),
          ],
          [true, 60, [boom]],
        );
      }
    },
  );

  taskTest(
    `drainTimeout stops a stage that reads ${how}, although the first has ended`,
    async ({ clock, abortAfter }) => {
      const left: number[] = [];
      const error = await errorOf(
        forEachConcurrent(open([0], abortAfter(10)), async (n, context) => {
          await sleep(20);
          left.push(timeLeft(context.signal) + clock.now());
          await hang(n, context);
        }, { concurrency: 2 }),
      );
      assertEquals([error instanceof TimeoutError, clock.now(), left], [
        true,
        60,
        [60],
      ]);
    },
  );

  taskTest(
    `the source's error stands when an item fails in a stage that reads ${how}`,
    async ({ reported }) => {
      for (const concurrency of [1, 3, 4]) {
        const call = forEachConcurrent(
          open(failsAt10),
          (n, context) => n === 0 ? failAfter(20, "item")() : hang(n, context),
          { concurrency },
        );
        assertEquals([await errorOf(call), reported.splice(0)], [boom, [
          "item",
        ]]);
      }
    },
  );
}

taskTest(
  "the source's error stands when an item of its own stage fails, or onError does",
  async ({ clock, reported }) => {
    const failFirst = (n: number, context: TaskContext) =>
      n === 0 ? failAfter(20, "item")() : hang(n, context);
    const options = { concurrency: 4, drain };
    const onError = (error: unknown) => Promise.reject(error);
    const calls = [
      () => forEachConcurrent(failsAt10, failFirst, options),
      () => forEachConcurrent(failsAt10, failFirst, { ...options, onError }),
      () => streamConcurrent(failsAt10, failFirst, options).next(),
    ];
    for (const call of calls) {
      assertEquals([await errorOf(call()), reported.splice(0)], [boom, [
        "item",
      ]]);
    }
    assertEquals(clock.now(), 60);
  },
);

/** Gives a number each millisecond, until `signal` aborts. It logs each in `taken`. */
async function* poll(taken: number[], signal: AbortSignal) {
  while (!signal.aborted) {
    await sleep(1);
    if (taken.length < 40) yield taken.push(taken.length) - 1;
  }
}

const slowly = (n: number, { signal }: TaskContext) =>
  sleep(100, { signal }).then(() => n);

for (const [how, route] of Object.entries(ROUTES)) {
  taskTest(
    `a drain of a stage that reads ${how} goes to the first, and loses nothing`,
    async ({ abortAfter }) => {
      for (const isOnBoth of [false, true]) {
        const drain = abortAfter(50);
        const taken: number[] = [];
        const saved: number[] = [];
        const first = () =>
          streamConcurrent(({ signal }) => poll(taken, signal), slowly, {
            concurrency: 32,
            drain: isOnBoth ? drain : undefined,
          });
        await forEachConcurrent(route(first), (n) => saved.push(n), {
          concurrency: 2,
          drain,
        });
        assertEquals([saved, taken.length], [taken, 32]);
      }
    },
  );
}

taskTest(
  "a drain ends the poll of a first stage that uses a later source's signal, and stops no item",
  async ({ abortAfter }) => {
    const taken: number[] = [];
    const saved: number[] = [];
    await forEachConcurrent(
      ({ signal }) =>
        streamConcurrent(poll(taken, signal), slowly, {
          concurrency: 64,
          signal,
        }),
      (n) => saved.push(n),
      { concurrency: 2, drain: abortAfter(50) },
    );
    assertEquals([saved, taken.length], [taken, 40]);
  },
);

taskTest(
  "a drain on the last stage alone finishes every stage when the source fails",
  async () => {
    const saved: number[] = [];
    const call = forEachConcurrent(
      streamConcurrent(failingSource(), slowly, { concurrency: 8 }),
      (n) => saved.push(n),
      { concurrency: 2, drain },
    );
    assertEquals([await errorOf(call), saved], [boom, TWENTY]);
  },
);

taskTest(
  "a draining call does not succeed if an earlier stage was stopped by the same signal",
  async ({ abortAfter }) => {
    const signal = abortAfter(5, "stop");
    const call = forEachConcurrent(
      streamConcurrent(TWENTY, slowly, { concurrency: 8, signal }),
      pass,
      { concurrency: 2, drain: signal },
    );
    assertEquals(await errorOf(call), "stop");
  },
);
