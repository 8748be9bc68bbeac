import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertRejects,
  assertThrows,
} from "@std/assert";
import fc from "fast-check";
import { sleep } from "../../future/mod.ts";
import { withVirtualTime } from "../../testing/mod.ts";
import { bad, boom, never, unhandledIn } from "../../tests/_support.ts";
import {
  errorOf,
  failAfter,
  taskTest,
  timingTest,
} from "../../tests/_tasks.ts";
import {
  ConcurrencyLimiter,
  RejectedError,
  taskScope,
  TimeoutError,
} from "../mod.ts";

function assertDrained(error: unknown, name: string) {
  assertInstanceOf(error, RejectedError);
  assertEquals([error.reason, error.message], [
    "drained",
    `Cannot run ${name}: its limiter has been shut down`,
  ]);
}

timingTest(
  "ConcurrencyLimiter.shutdown() finishes what runs or waits, and refuses the rest",
  async ({ clock, log, worker }) => {
    const limiter = new ConcurrencyLimiter(1);
    limiter.run(worker("a", 10));
    const failed = errorOf(limiter.run(failAfter(10, boom)));
    limiter.run(worker("b", 10));
    const shutdown = limiter.shutdown({ timeout: 100 });
    const late = () => errorOf(limiter.run(worker("c", 1), { label: "c" }));
    assertDrained(await late(), "c");
    await shutdown;
    assertEquals([log, clock.now(), await failed], [
      ["a@10", "b@30"],
      30,
      boom,
    ]);
    assertDrained(await late(), "c");
  },
);

timingTest(
  "ConcurrencyLimiter.shutdown() refuses the queue at its timeout, and waits for the tasks that it stops",
  async ({ clock, log, worker }) => {
    const limiter = new ConcurrencyLimiter(2);
    const run = (label: string, cleanUp: number, key?: string) =>
      errorOf(limiter.run(worker(label, Infinity, cleanUp), { label, key }));
    // "parked" waits for its key, and "queued" for a slot.
    const quick = run("quick", 0, "key");
    const parked = run("parked", 0, "key");
    const slow = run("slow", 30);
    const queued = run("queued", 0);
    const error = await errorOf(limiter.shutdown({ timeout: 100 }));
    assertInstanceOf(error, TimeoutError);
    assertEquals([error.message, log, clock.now()], [
      "Timed out after 100 ms: waiting for quick, slow to end; refused 2 queued",
      ["quick@100", "slow@130"],
      130,
    ]);
    assert(await quick === error && await slow === error);
    assertDrained(await parked, "parked");
    assertDrained(await queued, "queued");
  },
);

timingTest(
  "ConcurrencyLimiter.shutdown() leaves a task that ignores its signal behind after its grace",
  async ({ clock, reported }) => {
    const limiter = new ConcurrencyLimiter(2);
    // Nobody awaits these, and none is an unhandled rejection.
    limiter.run(never, { label: "stuck", grace: 50 });
    limiter.run(never, { label: "abandoned", abandon: true });
    limiter.run(never);
    await assertRejects(() => limiter.shutdown({ timeout: 100 }), TimeoutError);
    assertEquals([clock.now(), reported.splice(0).map(String)], [150, [
      "TimeoutError: Timed out after 50 ms: waiting for stuck to stop; left behind",
    ]]);
  },
);

timingTest(
  "ConcurrencyLimiter.shutdown() waits for abandoned work that still has a slot, and names it",
  async ({ clock }) => {
    const limiter = new ConcurrencyLimiter(1);
    const options = { label: "old", timeout: 5, abandon: true };
    await errorOf(limiter.run(never, options));
    await assertRejects(
      () => limiter.shutdown({ timeout: 100 }),
      TimeoutError,
      "waiting for old to end",
    );
    assertEquals(clock.now(), 105);
  },
);

Deno.test("ConcurrencyLimiter.shutdown() does not hide the error of a task that failed before its timeout", async () => {
  const unhandled = await unhandledIn(() =>
    withVirtualTime(async (clock) => {
      const limiter = new ConcurrencyLimiter(1);
      limiter.run(({ signal }) => {
        taskScope(() => sleep(200).then(), { signal });
        throw boom;
      });
      await errorOf(limiter.shutdown({ timeout: 100 }));
      assertEquals(clock.now(), 200);
    })
  );
  assertEquals(unhandled, [boom]);
});

timingTest(
  "ConcurrencyLimiter.shutdown() gives the first call's outcome to every later one",
  async ({ clock, worker }) => {
    const limiter = new ConcurrencyLimiter(1);
    limiter.run(worker("a"));
    const first = errorOf(limiter.shutdown({ timeout: 100 }));
    const second = await errorOf(limiter.shutdown({ timeout: 1 }));
    assertInstanceOf(second, TimeoutError);
    assert(second === await first);
    assert(second === await errorOf(limiter.shutdown()));
    assertEquals(clock.now(), 100);
  },
);

taskTest(
  "ConcurrencyLimiter.shutdown() has no limit by default, and sees a queued task leave",
  async ({ clock, worker, abortAfter }) => {
    const limiter = new ConcurrencyLimiter(1);
    limiter.run(worker("a", 1e9));
    const left = errorOf(
      limiter.run(worker("b"), { signal: abortAfter(5, boom) }),
    );
    await limiter.shutdown();
    assertEquals([clock.now(), await left], [1e9, boom]);
  },
);

taskTest(
  "ConcurrencyLimiter.run() after a shutdown rejects with its signal's reason, and holds up no owner",
  async () => {
    const limiter = new ConcurrencyLimiter(1);
    await limiter.shutdown({ timeout: 0 });
    const run = (signal: AbortSignal) =>
      errorOf(limiter.run(never, { signal, label: "late" }));
    assertEquals(await run(AbortSignal.abort(boom)), boom);
    assertDrained(await taskScope(({ signal }) => run(signal)), "late");
  },
);

Deno.test("ConcurrencyLimiter.shutdown() holds for one test in virtual time, and for good outside", async () => {
  const limiter = new ConcurrencyLimiter(1);
  async function useAndShutDown() {
    assertEquals(await limiter.run(() => 1), 1);
    await limiter.shutdown();
    await assertRejects(() => limiter.run(() => 1), RejectedError);
  }
  await withVirtualTime(useAndShutDown);
  await withVirtualTime(useAndShutDown);
  await useAndShutDown();
  // A monitoring tool may wrap the global timers at any time.
  const real = globalThis.setTimeout;
  globalThis.setTimeout = new Proxy(real, {});
  const late = errorOf(limiter.run(() => 1, { label: "late" }));
  globalThis.setTimeout = real;
  assertDrained(await late, "late");
});

Deno.test("ConcurrencyLimiter.shutdown() checks its options before it refuses anything", async () => {
  const limiter = new ConcurrencyLimiter(1);
  assertThrows(() => limiter.shutdown(bad(5000)), TypeError, "options");
  assertThrows(() => limiter.shutdown(bad({ seconds: 5 })), TypeError);
  assertThrows(() => limiter.shutdown({ timeout: -1 }), RangeError, "timeout");
  assertEquals(await limiter.run(() => 1), 1);
});

Deno.test("ConcurrencyLimiter.shutdown() settles only after every task, and starts none past its timeout", async () => {
  const ms = fc.integer({ min: 0, max: 20 });
  const task = fc.record({
    work: ms,
    cleanUp: ms,
    key: fc.constantFrom(undefined, "a", "b"),
  });
  await fc.assert(
    fc.asyncProperty(
      fc.array(task, { maxLength: 12 }),
      fc.integer({ min: 1, max: 4 }),
      fc.integer({ min: 0, max: 80 }),
      (tasks, concurrency, timeout) =>
        withVirtualTime(async (clock) => {
          const limiter = new ConcurrencyLimiter(concurrency);
          const states = tasks.map(() => "queued");
          const outcomes = tasks.map(({ work, cleanUp, key }, i) =>
            errorOf(limiter.run(async ({ signal }) => {
              states[i] = clock.now() > timeout ? "late" : "running";
              try {
                await sleep(work, { signal });
              } finally {
                await sleep(cleanUp);
                if (states[i] === "running") states[i] = "ended";
              }
            }, { key }))
          );
          const outcome = await errorOf(limiter.shutdown({ timeout }));
          const statesThen = [...states];
          const errors = await Promise.all(outcomes);
          assertEquals(
            statesThen,
            errors.map((e) => e instanceof RejectedError ? "queued" : "ended"),
          );
          assertEquals(
            outcome === "no error",
            errors.every((error) => error === "no error"),
          );
        }),
    ),
    { seed: 47, numRuns: 150 },
  );
});
