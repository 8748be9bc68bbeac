import {
  assert,
  assertEquals,
  assertRejects,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import { sleep } from "../../future/mod.ts";
import { withVirtualTime } from "../../testing/mod.ts";
import { bad, boom, never, throwBoom } from "../../tests/_support.ts";
import { errorOf, taskTest, timingTest } from "../../tests/_tasks.ts";
import { retry, type RetryOptions, taskScope, TimeoutError } from "../mod.ts";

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

timingTest(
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

timingTest(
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

timingTest(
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

timingTest(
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

timingTest(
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

timingTest(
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

timingTest(
  "attempt 10,000's delay is finite, and within maxDelay",
  async () => {
    const delays = await delaysOf({ maxAttempts: 10_001 });
    assert(
      delays.length === 10_000 &&
        delays.every((delay) => delay >= 80 && delay <= 30_000),
    );
    assertEquals(
      new Set(await delaysOf({ maxAttempts: 1100, minDelay: 0 })),
      new Set([0]),
    );
  },
);

timingTest(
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

timingTest(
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
      await errorOf(retry(throwBoom, { retryAfter: () => bad(true) })),
      boom,
    );
    assertEquals(
      `${reported.splice(0)}`,
      "TypeError: Cannot accept retryAfter(): true is not a Duration",
    );
  },
);

timingTest("with an attemptTimeout of 0, no attempt starts", async () => {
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

timingTest(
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

timingTest("isRetriable and retryAfter are awaited", async ({ clock }) => {
  assertEquals(
    await errorOf(
      retry(failWithAttempt, { isRetriable: () => Promise.resolve(false) }),
    ),
    1,
  );
  const retryAfter = () => sleep(5).then(() => 40);
  assertEquals(await errorOf(retry(failWithAttempt, { retryAfter })), 3);
  assertEquals(clock.now(), 90);
});

timingTest(
  "the next attempt starts once both the delay and onRetry are over",
  async ({ clock }) => {
    for (const [refresh, time] of [[30, 100], [250, 350]] as const) {
      let token = "old";
      const value = await retry(() => token === "old" ? throwBoom() : token, {
        jitter: 0,
        onRetry: () => sleep(refresh).then(() => token = "new"),
      });
      assertEquals([value, clock.now()], ["new", time]);
    }
  },
);

timingTest(
  "an abort cancels a hook's future, and waits for any other hook within grace",
  async ({ clock, abortAfter, reported }) => {
    for (const name of ["isRetriable", "retryAfter", "onRetry"]) {
      const hooks = [() => sleep(500), () => sleep(20).then(() => 1), never];
      const waits = [];
      for (const hook of hooks) {
        const start = clock.now();
        const options = {
          [name]: hook,
          signal: abortAfter(5, "stop"),
          grace: 50,
        };
        assertEquals(await errorOf(retry(failWithAttempt, options)), "stop");
        waits.push(clock.now() - start);
      }
      assertEquals([waits, reported.splice(0).length], [[5, 20, 55], 1]);
    }
  },
);

timingTest(
  "retryAfter may give a header's text, and anything unreadable means the usual backoff",
  async () => {
    const delayOf = async (asked: unknown) =>
      (await delaysOf({
        maxAttempts: 2,
        jitter: 0,
        retryAfter: () => bad(asked),
      }))[0]!;
    assertEquals([
      await delayOf("120"),
      await delayOf(" 0.5 "),
      await delayOf("0"),
    ], [120_000, 500, 0]);
    for (
      const asked of [
        null,
        NaN,
        { seconds: NaN },
        "",
        "-5",
        "soon",
        "May 1",
        "1e3",
        "1,000",
        "120, soon",
        "2060-13-01T00:00:00Z",
      ]
    ) {
      assertEquals(await delayOf(asked), 100);
    }
    for (
      const past of [
        "Sun, 06 Nov 1994 08:49:37 GMT",
        "Sunday, 06-Nov-94 08:49:37 GMT",
        "Sun Nov  6 08:49:37 1994",
      ]
    ) assertEquals(await delayOf(past), 0);
    const delay = await delayOf(new Date(Date.now() + 3_600_000).toUTCString());
    assert(delay > 3_500_000 && delay <= 3_600_000, `${delay}`);
  },
);

taskTest(
  "a Retry-After may be a distant date, an ISO date, or sent twice",
  async () => {
    const date = "Thu, 01 Jan 2060 00:00:00 GMT";
    const untilThen = Date.UTC(2060, 0) - Date.now();
    for (
      const [header, expected] of [
        [date, untilThen],
        ["Thu Jan  1 00:00:00 2060", untilThen],
        ["2060-01-01T00:00:00.000Z", untilThen],
        ["2060-01-01T02:00:00+02:00", untilThen],
        ["2060-01-01T00:00:00", untilThen],
        [`${date}, ${date}`, untilThen],
        [`120, ${date}`, untilThen],
        ["120, 120", 120_000],
        ["1, 120, 60", 120_000],
        ["9".repeat(400), Number.MAX_SAFE_INTEGER],
      ] as const
    ) {
      const stop = new AbortController();
      const asked = await errorOf(retry(throwBoom, {
        signal: stop.signal,
        retryAfter: () => header,
        onRetry: ({ delay }) => stop.abort(delay),
      }));
      assert(Math.abs(asked - expected) < 30_000, `${header}: ${asked}`);
    }
  },
);

timingTest("the default cap on a delay is never below minDelay", async () => {
  assertEquals(await delaysOf({ minDelay: { minutes: 1 }, jitter: 0 }), [
    60_000,
    60_000,
  ]);
});

timingTest(
  "when timeout ends the retries, the last failure is its cause",
  async () => {
    const call = retry(
      ({ attempt, signal }) =>
        attempt < 4
          ? Promise.reject(`503 #${attempt}`)
          : sleep(Infinity, { signal }),
      { maxAttempts: 9, timeout: 5000 },
    );
    const error = await assertRejects(
      () => call,
      TimeoutError,
      "retry (attempt 4)",
    );
    assertEquals(error.cause, "503 #3");
  },
);

timingTest(
  "an owner waits for a retry that nobody awaits, from its first attempt to its last",
  async ({ log, abortAfter }) => {
    const task = () => (log.push("attempt"), Promise.reject(boom));
    await taskScope(({ signal }) => void errorOf(retry(task, { signal })));
    assertEquals(log.splice(0).length, 3);
    const stopped = taskScope(({ signal }) => void retry(task, { signal }), {
      signal: abortAfter(5, "stop"),
    });
    assertEquals([await errorOf(stopped), log.length], ["stop", 1]);
  },
);
