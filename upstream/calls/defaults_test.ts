// What an upstream does when nobody has told it what is safe.

import {
  assert,
  assertEquals,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { sleep, type TaskContext, taskScope } from "../../mod.ts";
import { bad, boom, failWith, never, throwBoom } from "../../tests/_support.ts";
import { errorOf, taskTest, timingTest } from "../../tests/_tasks.ts";
import {
  Busy,
  hang,
  outcomeOf,
  retryAfter,
  startsOf,
} from "../../tests/_upstreams.ts";
import { TimeoutError, Upstream } from "../mod.ts";

const HOUR = 3_600_000;
const MONTH = 30 * 24 * HOUR;

taskTest("run() does not repeat a charge whose attempt timed out", async () => {
  const payments = new Upstream("payments", { attemptTimeout: 100 });
  let charges = 0;
  const outcomes = await Promise.all(
    Array.from({ length: 50 }, (_, order) =>
      payments.run((context) => {
        charges++;
        return order % 10 === 0 && context.attempt === 1
          ? hang(context)
          : sleep(5);
      }).then(() => "paid", (error) => error.name)),
  );
  const timeouts = outcomes.filter((outcome) => outcome === "TimeoutError");
  assertEquals([charges, timeouts.length], [50, 5]);
});

taskTest(
  "run() and stream() retry only after a delay from the server, unless they are asked to",
  async () => {
    const always = () => true;
    for (
      const [own, ofCall, error, expected] of [
        [{}, {}, boom, 1],
        [{ minDelay: 1, onRetry() {}, isFailure: () => false }, {}, boom, 1],
        [{ waitForReady: true }, {}, boom, 1],
        [{}, {}, new Busy(0), 3],
        [{ maxAttempts: 3 }, {}, boom, 3],
        [{ isRetriable: always }, {}, boom, 3],
        [{}, { maxAttempts: 2 }, boom, 2],
        [{}, { isRetriable: always }, boom, 3],
        [{ maxAttempts: 3 }, { maxAttempts: 1 }, new Busy(0), 1],
        [{ isRetriable: always }, { isRetriable: () => false }, boom, 1],
      ] as const
    ) {
      for (const method of ["run", "stream"] as const) {
        const shop = new Upstream("shop", { retryAfter, ...own });
        let attempts = 0;
        const fail = () => (attempts++, Promise.reject(error));
        const outcome = await errorOf(shop[method](fail, ofCall));
        assertEquals([outcome, attempts], [error, expected]);
      }
    }
  },
);

taskTest("a failure that is not retried still opens the breaker", async () => {
  const shop = new Upstream("shop");
  for (let n = 0; n < 20; n++) {
    assertEquals(shop.status().state, "up");
    await errorOf(shop.run(throwBoom));
  }
  assertEquals(shop.status().state, "down");
});

taskTest("a call's onRetry replaces the upstream's", async ({ log }) => {
  const shop = new Upstream("shop", {
    maxAttempts: 2,
    onRetry: () => log.push("upstream"),
  });
  await errorOf(shop.run(throwBoom, { onRetry: () => log.push("call") }));
  await errorOf(shop.run(throwBoom));
  assertEquals(log, ["call", "upstream"]);
  for (const name of ["isRetriable", "onRetry"]) {
    assertThrows(() => shop.run(never, bad({ [name]: 7 })), TypeError, name);
  }
});

timingTest(
  "an upstream's timeout is the default of its calls",
  async ({ clock }) => {
    const shop = new Upstream("shop", { timeout: { seconds: 1 } });
    assert(await errorOf(shop.run(hang)) instanceof TimeoutError);
    assert(await errorOf(shop.stream(bad(hang))) instanceof TimeoutError);
    await errorOf(shop.run(hang, { timeout: 5000 }));
    await shop.run((context) => sleep(3000, context), { timeout: Infinity });
    assertEquals(clock.now(), 10_000);
    assertThrows(
      () => new Upstream("a", { timeout: -1 }),
      RangeError,
      "timeout",
    );
  },
);

timingTest(
  "only a call with waitForReady waits out a pause of over an hour",
  async ({ clock }) => {
    const shop = new Upstream("shop", { concurrency: 1, retryAfter });
    const ban = new Busy(MONTH);
    const banned = outcomeOf(
      shop.run(() => sleep(5).then(failWith(ban))),
      clock,
    );
    const queued = [{}, { timeout: 3 * MONTH }, { timeout: Infinity }].map((
      options,
    ) => outcomeOf(shop.run(never, options), clock));
    const patient = startsOf(shop, clock, 1, { waitForReady: true });
    assertEquals(await Promise.all([banned, ...queued]), [
      ban,
      ...Array(3).fill("refused@5"),
    ]);
    const late = await errorOf(shop.run(never));
    assertEquals([late.reason, late.cause, clock.now()], ["paused", ban, 5]);
    assertStringIncludes(late.message, "waitForReady");
    await sleep(MONTH - HOUR + 10);
    for (const [start] of [await startsOf(shop, clock, 1), await patient]) {
      assert(Math.abs(start! - MONTH - 5) < 2, `${start}`);
    }
  },
);

taskTest(
  "a retry waits out an hour, and with waitForReady a month",
  async ({ clock }) => {
    for (const [ms, waitForReady] of [[HOUR, false], [MONTH, true]] as const) {
      const shop = new Upstream("shop", { retryAfter, waitForReady });
      const start = clock.now();
      const retried = shop.run(({ attempt }) =>
        attempt === 1 ? Promise.reject(new Busy(ms)) : clock.now()
      );
      await sleep(0);
      const [other] = await startsOf(shop, clock, 1);
      assertEquals([await retried - start, other! - start], [ms, ms]);
    }
  },
);

/** Yields for ever, and logs when it is closed. */
const endless = (log: string[]) =>
  function* () {
    try {
      while (true) yield "chunk";
    } finally {
      log.push("closed");
    }
  };

timingTest(
  "stream() closes and reports a stream that is unread for a minute",
  async ({ clock, log, reported }) => {
    const shop = new Upstream("shop", {
      concurrency: 5,
      breaker: { failures: 1 },
    });
    const streams = await Promise.all(
      Array.from({ length: 5 }, () => shop.stream(endless(log))),
    );
    assertEquals(await startsOf(shop, clock, 1), [60_000]);
    await sleep(1);
    assertEquals([log.length, reported.length], [5, 5]);
    assertEquals(shop.status(), { state: "up", running: 0, queued: 0 });
    assertStringIncludes(`${reported[0]}`, "a reader of the stream from shop");
    // A reader that comes late must not take it for an empty stream.
    assertEquals(await errorOf(streams[0]!.next()), reported.splice(0)[0]);
  },
);

timingTest(
  "a scope that returns its stream ends after a minute",
  async ({ clock, log, reported }) => {
    const shop = new Upstream("shop");
    await taskScope(({ signal }) => shop.stream(endless(log), { signal }));
    assertEquals([clock.now(), log, reported.splice(0).length], [
      60_000,
      ["closed"],
      1,
    ]);
  },
);

taskTest(
  "stream() leaves a stream open that has been read once, or has a deadline",
  async ({ log }) => {
    const shop = new Upstream("shop");
    async function readLate(options: object, isBegun = false) {
      const stream = await shop.stream(endless(log), options);
      if (isBegun) await stream.next();
      await sleep(HOUR / 2);
      assertEquals((await stream.next()).value, "chunk");
      await stream.return();
    }
    await readLate({}, true);
    await readLate({ timeout: HOUR });
    await taskScope(({ signal }: TaskContext) => readLate({ signal }), {
      timeout: HOUR,
    });
    await (await shop.stream(endless(log))).return();
    assertEquals(log.length, 4);
  },
);
