import {
  assert,
  assertEquals,
  assertRejects,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import { sleep } from "../future/mod.ts";
import { withVirtualTime } from "../testing/mod.ts";
import { bad, boom, never, throwBoom } from "../tests/_support.ts";
import { errorOf, taskTest } from "../tests/_tasks.ts";
import { retry, type RetryOptions, taskScope, TimeoutError } from "./mod.ts";

const failWithAttempt = ({ attempt }: { attempt: number }) =>
  Promise.reject(attempt);

async function delaysOf(options: RetryOptions<never>) {
  const delays: number[] = [];
  await errorOf(
    retry(failWithAttempt, {
      ...options,
      onRetry: ({ delay }) => delays.push(delay),
    }),
  );
  return delays;
}

taskTest(
  "retry() makes three attempts, tells onRetry alone, and throws the last error",
  async ({ clock }) => {
    const events: unknown[] = [];
    assertEquals(
      await errorOf(retry(failWithAttempt, {
        jitter: 0,
        onRetry: (event) => events.push(event),
      })),
      3,
    );
    assertEquals([events, clock.now()], [[
      { error: 1, attempt: 1, delay: 100 },
      { error: 2, attempt: 2, delay: 200 },
    ], 300]);
  },
);

taskTest(
  "each attempt has a fresh signal, and starts only when the last has ended",
  async ({ log, worker }) => {
    const signals: AbortSignal[] = [];
    const value = await retry((context) => {
      signals.push(context.signal);
      return worker(
        `${context.attempt}`,
        context.attempt < 3 ? Infinity : 1,
        50,
      )(context);
    }, { attemptTimeout: 60, minDelay: 0 });
    assertEquals([value, log], ["3", ["1@110", "2@220", "3@271"]]);
    assertEquals(signals.map(({ reason }) => reason?.name), [
      "TimeoutError",
      "TimeoutError",
      undefined,
    ]);
  },
);

taskTest(
  "past its grace an attempt is left behind, and its late value is passed on",
  async ({ clock, reported }) => {
    const late: number[] = [];
    const value = await retry(
      ({ attempt }) => sleep([0, 100, 12, 1][attempt]!).then(() => attempt),
      {
        attemptTimeout: 10,
        grace: 5,
        minDelay: 0,
        onLateResult: (value) => late.push(value),
      },
    );
    assertEquals([value, clock.now(), reported.splice(0).length], [3, 28, 1]);
    await sleep(100);
    assertEquals(late, [2, 1]);
  },
);

taskTest(
  "an error that is not retriable is thrown at once",
  async ({ clock }) => {
    assertEquals(
      await errorOf(
        retry(failWithAttempt, {
          maxAttempts: 9,
          jitter: 0,
          isRetriable: (error) => error === 1,
        }),
      ),
      2,
    );
    assertEquals(clock.now(), 100);
  },
);

taskTest(
  "retryAfter replaces the backoff, with no jitter or cap, and a negative one is 0",
  async () => {
    const asked = [undefined, { minutes: 5 }, -20, undefined];
    const delays = await delaysOf({
      maxAttempts: 4,
      minDelay: 500,
      maxDelay: 7,
      jitter: 0,
      retryAfter: (n) => asked[n as number],
    });
    assertEquals(delays, [300_000, 0, 7]);
    assertEquals(await delaysOf({ maxAttempts: 2, retryAfter: () => 50 }), [
      50,
    ]);
  },
);

taskTest(
  "retry() gives up at once when the next delay would outlast the time left",
  async ({ clock }) => {
    const options = { maxAttempts: Infinity, jitter: 0 };
    assertEquals(
      await errorOf(retry(failWithAttempt, { ...options, timeout: 300 })),
      2,
    );
    assertEquals(
      await errorOf(
        taskScope(
          ({ signal }) => retry(failWithAttempt, { ...options, signal }),
          { timeout: 250 },
        ),
      ),
      2,
    );
    assertEquals(clock.now(), 200);
  },
);

taskTest("attempt 10,000's delay is finite, and within maxDelay", async () => {
  const delays = await delaysOf({ maxAttempts: 10_001 });
  assert(
    delays.length === 10_000 &&
      delays.every((delay) => delay >= 80 && delay <= 30_000),
  );
  assertEquals(
    new Set(await delaysOf({ maxAttempts: 1100, minDelay: 0 })),
    new Set([0]),
  );
});

taskTest(
  "an abort, in a backoff or an attempt, rejects at once and is never retried",
  async ({ clock, log, worker, abortAfter }) => {
    const task = () => (log.push("attempt"), throwBoom());
    assertEquals(
      await errorOf(retry(task, { signal: abortAfter(5, "stop") })),
      "stop",
    );
    assertEquals(
      await errorOf(
        retry(worker("running"), {
          signal: abortAfter(5, "stop"),
          onRetry: throwBoom,
        }),
      ),
      "stop",
    );
    const controller = new AbortController();
    assertEquals(
      await errorOf(retry(task, {
        signal: controller.signal,
        onRetry: () => controller.abort("stop"),
      })),
      "stop",
    );
    assertEquals([log, clock.now()], [
      ["attempt", "running@10", "attempt"],
      10,
    ]);
  },
);

taskTest(
  "an error in a hook is reported, and the task's own error is not lost",
  async ({ reported }) => {
    assertEquals(
      await errorOf(retry(failWithAttempt, { isRetriable: throwBoom })),
      1,
    );
    assertEquals(
      await errorOf(
        retry(failWithAttempt, { maxAttempts: 2, onRetry: throwBoom }),
      ),
      2,
    );
    assertEquals(reported.splice(0), [boom, boom]);
    assertStrictEquals(
      await errorOf(retry(throwBoom, { retryAfter: () => NaN })),
      boom,
    );
    assertEquals(
      `${reported.splice(0)}`,
      "RangeError: Cannot accept retryAfter(): NaN is not zero or more",
    );
  },
);

taskTest("with an attemptTimeout of 0, no attempt starts", async () => {
  await assertRejects(
    () => retry(never, { attemptTimeout: 0 }),
    TimeoutError,
    "after 0 ms",
  );
});

Deno.test("jitter on a fake scheduler is repeatable, and follows its seed", async () => {
  const run = (seed?: number) =>
    withVirtualTime(
      () => delaysOf({ maxAttempts: 40, maxDelay: Infinity, minDelay: 1 }),
      { seed },
    );
  assertEquals([await run(), await run(7)], [await run(), await run(7)]);
  assert(`${await run(7)}` !== `${await run(8)}`);
  const shares = (await run(7)).map((delay, i) => delay / 2 ** i);
  assert(shares.every((share) => share >= 0.8 && share <= 1.2));
  assert(
    shares.some((share) => share < 0.9) && shares.some((share) => share > 1.1),
  );
});

Deno.test("retry() refuses bad arguments at the call", () => {
  assertThrows(() => retry(bad(1)), TypeError, "task: 1");
  for (
    const name of [
      "maxAttempts",
      "attemptTimeout",
      "minDelay",
      "maxDelay",
      "jitter",
    ]
  ) {
    assertThrows(
      () => retry(throwBoom, { [name]: -1 }),
      RangeError,
      `${name}: -1`,
    );
  }
  for (const name of ["isRetriable", "retryAfter", "onRetry"]) {
    assertThrows(
      () => retry(throwBoom, { [name]: 1 }),
      TypeError,
      `${name}: 1`,
    );
  }
});

taskTest(
  "once the caller has aborted, no hook is asked, and no attempt starts though its delay has just passed",
  async ({ clock, log, worker, abortAfter, reported }) => {
    const isRetriable = () => log.push("asked") > 0;
    await errorOf(
      retry(worker("running"), { signal: abortAfter(5), isRetriable }),
    );
    assertEquals(log.splice(0), ["running@5"]);

    const call = errorOf(
      retry(() => (log.push("attempt"), throwBoom()), {
        signal: abortAfter(101, "stop"),
        jitter: 0,
        grace: 0,
      }),
    );
    await sleep(1);
    clock.tick(200); // The delay, the abort and the grace, with no promise callback between.
    assertEquals(
      [await call, await sleep(500), log, reported.splice(0).length],
      ["stop", undefined, ["attempt"], 1],
    );
  },
);
