// Work that an item leaves behind keeps the item's slot and key.

import { assertEquals, assertRejects } from "@std/assert";
import { SimpleTimeLimiter, sleep } from "../../mod.ts";
import { never, throwBoom } from "../../tests/_support.ts";
import { errorOf, taskTest } from "../../tests/_tasks.ts";
import {
  ConcurrencyLimiter,
  forEachConcurrent,
  mapConcurrent,
  retry,
  type RunOptions,
  type TaskContext,
  taskScope,
  TimeoutError,
} from "../mod.ts";

type Call = (work: () => unknown, options: RunOptions) => PromiseLike<unknown>;

/** The ways in which an item can give its work 100 ms. */
const CALLS: Record<string, Call> = {
  "a scope": (work, options) => taskScope(work, { ...options, timeout: 100 }),
  "a retry": (work, options) =>
    retry(work, { ...options, attemptTimeout: 100, maxAttempts: 1 }),
  "a timed call": (work, options) =>
    new SimpleTimeLimiter().callWithTimeout(work, 100, options),
  "a limiter's run": (work, options) =>
    new ConcurrencyLimiter(1).run(work, { ...options, timeout: 100 }),
};

/** Maps 300 items, 4 at once, whose work takes 15 s whatever its signal says. */
async function peakOf(call: Call, abandon: boolean) {
  let running = 0;
  let peak = 0;
  let failed = 0;
  async function work() {
    peak = Math.max(peak, ++running);
    await sleep(15_000);
    running--;
  }
  await forEachConcurrent(
    Array(300).keys(),
    (_, { signal }) => call(work, { signal, abandon }),
    { concurrency: 4, onError: () => failed++ },
  );
  await sleep(15_000);
  return { peak, failed };
}

for (const [name, call] of Object.entries(CALLS)) {
  taskTest(
    `a map keeps to its concurrency when ${name} leaves work behind`,
    async ({ reported }) => {
      assertEquals(await peakOf(call, false), { peak: 4, failed: 300 });
      assertEquals(reported.splice(0).length, 300);
    },
  );

  taskTest(`work that ${name} abandons frees its slot in a map`, async () => {
    assertEquals(await peakOf(call, true), { peak: 300, failed: 300 });
  });
}

/** Gives up on `work` after 100 ms, and leaves it behind 10 s later. */
const giveUpOn = (work: () => unknown, { signal }: TaskContext) =>
  errorOf(taskScope(work, { signal, timeout: 100, label: "query" }));

taskTest(
  "a map fails once work that was left behind has had every slot for one more grace",
  async ({ clock, reported }) => {
    const skipped: unknown[] = [];
    const call = mapConcurrent(
      [1, 2, 3, 4],
      (_, context) => giveUpOn(never, context),
      {
        concurrency: 2,
        label: "rows",
        onSkipped: (...given) => skipped.push(given),
      },
    );
    await assertRejects(
      () => call,
      TimeoutError,
      "waiting for a slot of rows, held by work that was left behind: query; if it takes no signal, pass abandon: true",
    );
    assertEquals(
      [clock.now(), skipped, reported.splice(0).length],
      [20_100, [[3, { wasStarted: false }]], 2],
    );
  },
);

taskTest(
  "a map goes on in its other slots, and does not wait for such work at its end",
  async ({ clock, reported }) => {
    const run = (items: number[], concurrency: number) =>
      mapConcurrent(items, async (ms, context) => {
        await (ms === Infinity ? giveUpOn(never, context) : sleep(ms));
        return ms;
      }, { concurrency });
    const slow = [Infinity, 60_000, 60_000];
    assertEquals([await run(slow, 2), clock.now()], [slow, 120_000]);
    assertEquals([await run([Infinity], 1), clock.now()], [
      [Infinity],
      130_100,
    ]);
    assertEquals(reported.splice(0).length, 2);
  },
);

taskTest(
  "work that was left behind keeps its key, and fails a map that waits only for that",
  async ({ clock, reported }) => {
    const run = (ms: number) =>
      mapConcurrent(
        [() => sleep(ms).then(), () => {}],
        (work, context) => giveUpOn(work, context).then(() => clock.now()),
        { concurrency: 8, key: () => "same" },
      );
    assertEquals(await run(15_000), [10_100, 15_000]);
    await assertRejects(() => run(Infinity), TimeoutError, "left behind");
    assertEquals([clock.now(), reported.splice(0).length], [35_100, 2]);
  },
);

type Step = (slow: () => unknown, context: TaskContext) => unknown;

/** The ways in which `slow` can be the last step of a call that has no task left. */
const LAST_STEPS: Record<string, Step> = {
  "a clean-up": (slow, { signal }) =>
    taskScope(({ defer }) => defer(slow), { signal }),
  "the clean-up after a body that ignored its signal": (slow, { signal }) =>
    taskScope(({ defer }) => (defer(slow), sleep(15_000).then()), { signal }),
  "a clean-up of a scope with a longer grace": (slow, { signal }) =>
    taskScope(({ defer, fork }) => {
      defer(slow);
      fork(() => sleep(25_000).then());
    }, { signal, grace: 60_000 }),
  "an inner map's onError": (slow, { signal }) =>
    forEachConcurrent([1], throwBoom, {
      signal,
      concurrency: 1,
      onError: slow,
    }),
};

for (const [name, step] of Object.entries(LAST_STEPS)) {
  taskTest(
    `an item keeps its slot while it leaves behind ${name}`,
    async ({ clock, reported }) => {
      let endedAt = NaN;
      const slow = async () => {
        await sleep(30_000);
        endedAt = clock.now();
      };
      const [, startedAt] = await mapConcurrent(
        [
          (context: TaskContext) =>
            errorOf(taskScope((inner) => void step(slow, inner), {
              signal: context.signal,
              timeout: 100,
              grace: 10_000,
            })),
          () => clock.now(),
        ],
        (work, context) => work(context),
        { concurrency: 1, grace: 100_000 },
      );
      await sleep(100_000);
      assertEquals(startedAt, endedAt);
      assertEquals(reported.splice(0).length, 1);
    },
  );
}
