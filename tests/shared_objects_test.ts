// What one test leaves in an object at the top of a module cannot be seen by another.
// A random test must log the same on a used object as on a new one.

import { assertEquals } from "@std/assert";
import fc from "fast-check";
import {
  ConcurrencyLimiter,
  RateLimiter,
  SettableFuture,
  SimpleTimeLimiter,
  SingleFlight,
  sleep,
  type TaskContext,
  Upstream,
} from "../mod.ts";
import {
  FakeScheduledExecutor,
  FakeTimeLimiter,
  withVirtualTime,
} from "../testing/mod.ts";
import { replaceGlobalTimers } from "./_global_timers.ts";
import { captureErrors, never } from "./_support.ts";
import { Busy, retryAfter } from "./_upstreams.ts";

type Work = (context: TaskContext) => Promise<string>;

/** A shared object, as a test sees it. */
interface Shared {
  call(work: Work, key: string | undefined): PromiseLike<unknown>;
  status(): unknown;
  /** Changes or uses up something, other than by a call. */
  meddle?(amount: number): unknown;
}

const inspect = (object: object) =>
  Reflect.get(object, Symbol.for("nodejs.util.inspect.custom")).call(object);

const timed = (limiter: SimpleTimeLimiter): Shared => ({
  call: (work) => limiter.callWithTimeout(work, 30),
  status: () => "none",
});

const KINDS: Record<string, () => Shared> = {
  ConcurrencyLimiter() {
    const limiter = new ConcurrencyLimiter(2, {
      maxQueued: 3,
      queueTimeout: 40,
    });
    return {
      call: (work, key) => key ? limiter.run(work, { key }) : limiter.run(work),
      status: () => [
        inspect(limiter),
        limiter.concurrency,
        limiter.runningCount,
        limiter.queuedCount,
        limiter.awaitIdle().isDone(),
      ],
      meddle: (amount) => limiter.concurrency = amount,
    };
  },
  SingleFlight() {
    const flights = new SingleFlight<string>();
    return {
      call: (work, key) => flights.run(work, { key, timeout: 50 }),
      status: () => inspect(flights),
    };
  },
  RateLimiter() {
    const limiter = new RateLimiter(3, 100, { burst: 2 });
    return {
      call: () => limiter.acquire({ timeout: 90 }),
      status: () => inspect(limiter),
      meddle: (amount) => limiter.tryAcquire(amount),
    };
  },
  Upstream() {
    const upstream = new Upstream("api", {
      maxAttempts: 3,
      concurrency: 2,
      maxQueued: 3,
      quotas: { requests: { permits: 5, per: 50 } },
      breaker: { failures: 2, cooldown: 60 },
      minDelay: 5,
      retryAfter,
    });
    return {
      call: (work, key) => upstream.run(work, key ? { key } : {}),
      status: () => [upstream.status(), upstream.status("a")],
    };
  },
  SimpleTimeLimiter: () => timed(new SimpleTimeLimiter()),
  FakeTimeLimiter: () => timed(new FakeTimeLimiter()),
};

const programs = fc.array(
  fc.record({
    key: fc.constantFrom(undefined, "a", "b"),
    lasts: fc.oneof(fc.nat(40), fc.constant(Infinity)),
    outcome: fc.constantFrom("value", "value", "error", "busy"),
    meddle: fc.option(fc.integer({ min: 1, max: 3 }), { freq: 2 }),
    pause: fc.nat(20),
  }),
  { minLength: 1, maxLength: 10, size: "max" },
);
type Program = typeof programs extends fc.Arbitrary<infer P> ? P : never;

/** Runs a test that returns with work in progress, and gives all that it saw. */
function runTest(name: string, program: Program, shared: Shared) {
  return withVirtualTime(async (clock) => {
    const log: unknown[] = [];
    const note = (...what: unknown[]) => log.push([clock.now(), ...what]);
    for (
      const [i, { key, lasts, outcome, meddle, pause }] of program.entries()
    ) {
      if (meddle) note(shared.meddle?.(meddle));
      const work = async () => {
        note(i, "starts");
        await sleep(lasts);
        if (outcome === "value") return name;
        throw outcome === "busy" ? new Busy(25) : new Error(name);
      };
      shared.call(work, key).then(
        (value) => note(i, value),
        (error) => note(i, `${error}`),
      );
      await sleep(pause);
      note(shared.status());
    }
    return [...log];
  }, { allowPending: true }); // What a test leaves running must not reach the next.
}

for (const [kind, make] of Object.entries(KINDS)) {
  Deno.test(`a shared ${kind} shows a test nothing of an earlier test, or of one beside it`, async () => {
    using _ = captureErrors();
    await fc.assert(
      fc.asyncProperty(programs, programs, async (first, second) => {
        const alone = [
          await runTest("first", first, make()),
          await runTest("second", second, make()),
        ];
        const shared = make();
        const untouched = shared.status();
        const inTurn = [
          await runTest("first", first, shared),
          await runTest("second", second, shared),
        ];
        const together = await Promise.all([
          runTest("first", first, shared),
          runTest("second", second, shared),
        ]);
        assertEquals([inTurn, together, shared.status()], [
          alone,
          alone,
          untouched,
        ]);
      }),
      { seed: 1, numRuns: 40 },
    );
  });
}

Deno.test("work from a test's set-up keeps the real clock's slot, and its concurrency carries over", async () => {
  const limiter = new ConcurrencyLimiter(5);
  limiter.concurrency = 1;
  const release = new SettableFuture<void>();
  const setUp = limiter.run(() => release);
  await withVirtualTime(() => {
    assertEquals(limiter.runningCount, 0);
    for (let i = 0; i < 3; i++) limiter.run(never);
    assertEquals([limiter.runningCount, limiter.queuedCount], [1, 2]);
  });
  assertEquals([limiter.runningCount, limiter.queuedCount], [1, 0]);
  release.set();
  await setUp;
});

Deno.test("a limiter or a flight with a scheduler of its own is one and the same, in a test and outside", async () => {
  const scheduler = new FakeScheduledExecutor();
  const limiter = new ConcurrencyLimiter(1, { scheduler });
  const flights = new SingleFlight<string>({ scheduler });
  limiter.run(never);
  const shared = flights.run(() => sleep(5, { scheduler }).then(() => "first"));
  await withVirtualTime(async () => {
    limiter.run(never);
    limiter.concurrency = 1;
    const joined = flights.run(() => "second");
    scheduler.tick(5);
    assertEquals([await shared, await joined], ["first", "first"]);
  });
  assertEquals([limiter.runningCount, limiter.queuedCount], [1, 1]);
});

Deno.test("a call's own scheduler is no way round a limit, or out of a flight", () => {
  const [limiter, flights] = [new ConcurrencyLimiter(1), new SingleFlight()];
  let starts = 0;
  for (const scheduler of [undefined, new FakeScheduledExecutor()]) {
    limiter.run(never, { scheduler });
    flights.run(() => (starts++, never()), { scheduler });
  }
  assertEquals([limiter.runningCount, limiter.queuedCount, starts], [1, 1, 1]);
});

Deno.test("a limiter and a flight start afresh under each set of global fake timers", () => {
  const [limiter, flights] = [new ConcurrencyLimiter(1), new SingleFlight()];
  let starts = 0;
  const hang = () => (starts++, never());
  for (const expected of [2, 4]) {
    using _ = replaceGlobalTimers();
    limiter.run(hang);
    flights.run(hang);
    assertEquals(starts, expected);
  }
  assertEquals(limiter.runningCount, 0);
});

Deno.test("a limit and a flight hold when setTimeout is replaced while work runs", () => {
  const [limiter, flights] = [new ConcurrencyLimiter(1), new SingleFlight()];
  let starts = 0;
  const hang = () => (starts++, never());
  const callBoth = () => [limiter.run(hang), flights.run(hang)];
  callBoth();
  using _ = replaceGlobalTimers();
  callBoth();
  assertEquals([starts, limiter.runningCount, limiter.queuedCount], [2, 1, 1]);
});

Deno.test("a limiter's concurrency outlasts the global timers under which it was set", async () => {
  const limiter = new ConcurrencyLimiter(10);
  {
    using _ = replaceGlobalTimers();
    limiter.concurrency = 3;
  }
  assertEquals([
    limiter.concurrency,
    await withVirtualTime(() => limiter.concurrency),
  ], [3, 3]);
});

Deno.test("a limiter that was made under other global timers has one concurrency under all", async () => {
  const underOtherTimers = <T>(work: () => T) => {
    using _ = replaceGlobalTimers();
    return work();
  };
  const limiter = underOtherTimers(() => new ConcurrencyLimiter(10));
  await limiter.run(() => {});
  underOtherTimers(() => limiter.concurrency = 3);
  assertEquals(limiter.concurrency, 3);
});
