// What an upstream makes of single errors, and what its refusals then say.

import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { retry, sleep } from "../../mod.ts";
import { bad, boom, failWith, never, throwBoom } from "../../tests/_support.ts";
import { errorOf, taskTest, timingTest } from "../../tests/_tasks.ts";
import { Busy, hang, retryAfter, startsOf } from "../../tests/_upstreams.ts";
import { RejectedError, Upstream } from "../mod.ts";

timingTest(
  "isFailure is asked only about a retriable error with no delay, and false is a success",
  async ({ log }) => {
    const shop = new Upstream("shop", {
      maxAttempts: 1,
      attemptTimeout: 10,
      breaker: { failures: 2 },
      isRetriable: (error) => error !== "404",
      retryAfter,
      isFailure: (
        error,
      ) => (log.push(`${error}`.slice(0, 12)), error === "500"),
    });
    for (const error of ["404", new Busy(1), "500", "401", "500"]) {
      await errorOf(shop.run(failWith(error), { waitForReady: true }));
    }
    await errorOf(shop.run(hang));
    await errorOf(shop.run(failWith("500")));
    assertEquals(shop.status().state, "up");
    await errorOf(shop.run(failWith("500")));
    assertEquals([shop.status().state, log], [
      "down",
      ["500", "401", "500", "TimeoutError", "500", "500"],
    ]);
  },
);

taskTest(
  "a retry that isFailure excuses needs no budget",
  async () => {
    const shop = new Upstream("shop", {
      maxAttempts: 3,
      isFailure: () => false,
      retryBudget: 0,
    });
    const calls = Array.from(
      { length: 50 },
      () => shop.run(({ attempt }) => attempt < 3 ? throwBoom() : attempt),
    );
    assertEquals(new Set(await Promise.all(calls)), new Set([3]));
    assertThrows(
      () => new Upstream("shop", { isFailure: bad(7) }),
      TypeError,
      "isFailure: 7",
    );
  },
);

taskTest(
  "an isFailure that throws is reported, and means true, for a time limit too",
  async ({ reported }) => {
    const shop = new Upstream("shop", {
      maxAttempts: 1,
      attemptTimeout: 10,
      breaker: { failures: 2 },
      isFailure: throwBoom,
    });
    assertEquals(await errorOf(shop.run(failWith("own"))), "own");
    await errorOf(shop.run(hang));
    assertEquals([shop.status().state, reported.splice(0)], ["down", [
      boom,
      boom,
    ]]);
  },
);

taskTest(
  "a Unix time as a delay means until then, and other long delays are honoured",
  async ({ clock }) => {
    const soon = () => Date.now() + 3_600_000;
    const YEAR = 365 * 86_400_000;
    for (
      const [retryAfter, ms] of [
        [() => `${Math.round(soon() / 1000)}`, 3_600_000],
        [() => `${soon()}`, 3_600_000],
        [() => ({ seconds: soon() / 1000 }), 3_600_000],
        [() => "1500000000", 0],
        [() => `${YEAR / 1000}`, YEAR],
      ] as const
    ) {
      const policy = { retryAfter, maxAttempts: 2 };
      const shop = new Upstream("shop", { ...policy, maxAttempts: 1 });
      const start = clock.now();
      await errorOf(shop.run(throwBoom));
      const times = await Promise.all([
        startsOf(shop, clock, 1, { waitForReady: true }),
        retry(
          ({ attempt }) => attempt < 2 ? throwBoom() : [clock.now()],
          policy,
        ),
      ]);
      for (const [time] of times) {
        assert(Math.abs(time! - start - ms) < 60_000, `${time! - start}`);
      }
    }
  },
);

timingTest(
  "a call that is refused during a pause has the error behind that as its cause",
  async () => {
    const shop = new Upstream("shop", {
      maxAttempts: 1,
      retryAfter,
      concurrency: 1,
    });
    const ban = new Busy(1000);
    errorOf(shop.run(() => sleep(5).then(failWith(ban))));
    const queued = errorOf(shop.run(never, { timeout: 100 }));
    await sleep(10);
    const late = await errorOf(shop.run(never, { timeout: 100 }));
    assertEquals([(await queued).cause, late.cause, late.name], [
      ban,
      ban,
      "RejectedError",
    ]);
  },
);

timingTest(
  "when hung attempts hold every slot, a refusal says so",
  async () => {
    const shop = new Upstream("shop", {
      concurrency: 1,
      maxAttempts: 1,
      breaker: { failures: 1, cooldown: 10 },
    });
    await errorOf(shop.run(throwBoom));
    const probe = shop.run(() => sleep(500), { waitForReady: true });
    await sleep(100);
    await assertRejects(
      () => shop.run(never),
      RejectedError,
      "running attempts hold all the slots",
    );
    await probe;
  },
);

timingTest(
  "a call's own attemptTimeout replaces the upstream's, either way",
  async ({ clock }) => {
    const shop = new Upstream("shop", { attemptTimeout: 50, maxAttempts: 1 });
    await shop.run(({ signal }) => sleep(400, { signal }), {
      attemptTimeout: 500,
    });
    await errorOf(shop.run(hang, { attemptTimeout: 5 }));
    assertEquals(clock.now(), 405);
    assertThrows(
      () => shop.run(never, { attemptTimeout: -1 }),
      RangeError,
      "attemptTimeout: -1",
    );
  },
);

taskTest("only an option that no function takes is refused", async () => {
  assertThrows(
    () => new Upstream("shop", bad({ retries: 0 })),
    TypeError,
    '"retries" of new Upstream',
  );
  const shop = new Upstream("shop");
  await shop.run(() => {}, bad({ isFailure: () => false }));
  await (await shop.stream(() => [1], bad({ onLateResult() {} }))).return();
});

for (const hooks of [{}, { isFailure: () => true }]) {
  taskTest(
    `a timeout for which retryAfter gives a delay counts once, with ${
      Object.keys(hooks)[0] ?? "no other hook"
    }`,
    async ({ clock }) => {
      const shop = new Upstream("shop", {
        ...hooks,
        attemptTimeout: 10,
        maxAttempts: 20,
        minDelay: 1,
        maxDelay: 1,
        retryAfter: () => 100,
        breaker: { failures: 6 },
      });
      const starts: number[] = [];
      await errorOf(shop.run(({ signal }) => {
        starts.push(clock.now());
        return sleep(Infinity, { signal });
      }));
      assertEquals(starts, [0, 110, 220, 330, 440, 550]);
    },
  );
}
