// What an upstream makes of single errors, and what its refusals then say.

import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { retry, sleep, type TaskContext } from "../../mod.ts";
import { bad, boom, never, throwBoom } from "../../tests/_support.ts";
import { errorOf, taskTest, timingTest } from "../../tests/_tasks.ts";
import {
  Busy,
  outcomeOf,
  retryAfter,
  startsOf,
} from "../../tests/_upstreams.ts";
import { RejectedError, Upstream } from "../mod.ts";

const hang = ({ signal }: TaskContext) => sleep(Infinity, { signal });
const failWith = (error: unknown) => () => Promise.reject(error);

timingTest(
  "isFailure is asked only about a retriable error with no delay, and false is an answer",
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

timingTest(
  "a server that answers nobody is down for all after so many failures, whatever their labels",
  async () => {
    const shop = new Upstream("shop", {
      maxAttempts: 1,
      breaker: { failures: 3 },
    });
    for (const label of "aab") await errorOf(shop.run(throwBoom, { label }));
    await assertRejects(
      () => shop.run(never, { label: "c" }),
      RejectedError,
      "it is down",
    );
  },
);

timingTest(
  "once a server has answered, a few labels or keys that fail shut out only themselves",
  async () => {
    for (const field of ["label", "key"]) {
      const shop = new Upstream("shop", {
        maxAttempts: 1,
        breaker: { failures: 2 },
      });
      const call = async (name: string) =>
        (await errorOf(shop.run(throwBoom, { [field]: name }))).message;
      await shop.run(() => {}, { [field]: "good" });
      await Promise.all([call("a"), call("a")]);
      assertEquals([await call("a"), shop.status().state], [
        'Cannot call "shop": calls like this one keep failing, most recently with Error: boom',
        "up",
      ]);
      assertEquals(shop.status("a").state, field === "key" ? "down" : "up");
      for (const name of "bbbcde") assertEquals(await call(name), "boom");
      assertEquals([await call("good"), shop.status().state], [
        'Cannot call "shop": it is down, after Error: boom',
        "down",
      ]);
    }
  },
);

timingTest(
  "hasty calls count again once the last answer is a cooldown old, and a patient one may then probe",
  async () => {
    const shop = new Upstream("shop", {
      breaker: { failures: 2, cooldown: 1000 },
    });
    const hurry = async () => {
      for (let n = 0; n < 3; n++) {
        await errorOf(shop.run(hang, { timeout: 10 }));
      }
      return shop.status().state;
    };
    await shop.run(() => sleep(100));
    assertEquals(await hurry(), "up");
    await sleep(1000);
    assertEquals(await hurry(), "down");
    await shop.run(() => sleep(100), { timeout: 500 });
    assertEquals(shop.status().state, "up");
  },
);

timingTest(
  "pauses that do not help get the backoff as well",
  async ({ clock, log }) => {
    const shop = new Upstream("shop", {
      retryAfter,
      maxAttempts: 4,
      jitter: 0,
    });
    await errorOf(
      shop.run(() => (log.push(`${clock.now()}`), Promise.reject(new Busy(0)))),
    );
    assertEquals(log, ["0", "0", "200", "600"]);
  },
);

taskTest(
  "a Unix time as a delay means until then, and other long delays are honoured",
  async ({ clock }) => {
    const soon = Date.now() + 3_600_000;
    const YEAR = 365 * 86_400_000;
    for (
      const [answer, ms] of [
        [`${Math.round(soon / 1000)}`, 3_600_000],
        [`${soon}`, 3_600_000],
        [{ seconds: soon / 1000 }, 3_600_000],
        ["1500000000", 0],
        [`${YEAR / 1000}`, YEAR],
      ] as const
    ) {
      const policy = { retryAfter: () => answer, maxAttempts: 2 };
      const shop = new Upstream("shop", { ...policy, maxAttempts: 1 });
      const start = clock.now();
      await errorOf(shop.run(throwBoom));
      const times = await Promise.all([
        startsOf(shop, clock, 1),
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

taskTest("an option in the wrong place is named once", async ({ reported }) => {
  const shop = new Upstream("shop", bad({ retries: 0 }));
  for (let n = 0; n < 2; n++) {
    await shop.run(() => {}, bad({ isFailure: () => false }));
    await (await shop.stream(() => [1], bad({ onLateResult() {} }))).return();
  }
  assertEquals(
    reported.splice(0).map((error) => /"\w+" of [^:]+/.exec(`${error}`)![0]),
    [
      '"retries" of new Upstream',
      '"isFailure" of Upstream.run',
      '"onLateResult" of Upstream.stream',
    ],
  );
});

timingTest(
  "a first answer that is slower than all the cuts before it brings the upstream up again",
  async () => {
    const shop = new Upstream("shop", { breaker: { failures: 2 } });
    const patient = shop.run(() => sleep(100));
    for (let n = 0; n < 2; n++) await errorOf(shop.run(hang, { timeout: 10 }));
    assertEquals(shop.status().state, "down");
    await patient;
    assertEquals(shop.status().state, "up");
  },
);

timingTest(
  "a server that has never answered is tried with another label after a tenth of a cooldown",
  async () => {
    const shop = new Upstream("shop", {
      maxAttempts: 1,
      breaker: { failures: 1 },
    });
    const other = () => shop.run(() => "answered", { label: "other" });
    await errorOf(shop.run(throwBoom));
    await sleep(499);
    await assertRejects(other, RejectedError);
    await sleep(2);
    assertEquals(await other(), "answered");
  },
);

timingTest(
  "while another attempt runs, repeated pauses take it down only after a cooldown",
  async ({ clock, log }) => {
    const shop = new Upstream("shop", {
      retryAfter,
      maxAttempts: 1,
      waitForReady: true,
      breaker: { failures: 2, cooldown: 1000 },
      onStateChange: ({ state }) =>
        state === "down" && log.push(`${clock.now()}`),
    });
    const slow = shop.run(() => sleep(5000));
    while (log.length === 0) await errorOf(shop.run(failWith(new Busy(300))));
    assertEquals(log, ["1500"]);
    await slow;
  },
);

timingTest(
  "calls of another label that are queued when it goes down go past those that it holds back",
  async ({ clock }) => {
    const shop = new Upstream("shop", {
      concurrency: 1,
      maxAttempts: 1,
      breaker: { failures: 1 },
    });
    await shop.run(() => {});
    const broken = () =>
      errorOf(
        shop.run(() => sleep(10).then(throwBoom), {
          label: "broken",
          waitForReady: true,
        }),
      );
    const calls = [broken(), broken()];
    assertEquals(await startsOf(shop, clock, 1), [10]);
    await Promise.all(calls);
  },
);

timingTest(
  "a call that was queued to be the probe is refused if another has been that meanwhile",
  async ({ clock }) => {
    const shop = new Upstream("shop", {
      quotas: { requests: { permits: 1, per: 500 } },
      maxAttempts: 1,
      breaker: { failures: 2, cooldown: 100 },
    });
    for (const key of "ab") await errorOf(shop.run(throwBoom, { key }));
    await sleep(450);
    const queued = outcomeOf(shop.run(never, { key: "a" }), clock);
    const probe = shop.run(() => sleep(200), { key: "c" });
    assertEquals(await queued, "refused@500");
    await probe;
  },
);

timingTest(
  "letting other labels past leaves priorities as they were, and lets them all past",
  async ({ clock, log }) => {
    const shop = new Upstream("shop", {
      concurrency: 1,
      maxAttempts: 1,
      breaker: { failures: 1, cooldown: 1000 },
    });
    const call = (name: string, priority: number, label?: string) =>
      shop.run(() => (log.push(`${name}@${clock.now()}`), sleep(10)), {
        priority,
        label,
        waitForReady: true,
      });
    await shop.run(() => {});
    await Promise.all([
      errorOf(shop.run(() => sleep(10).then(throwBoom), { label: "broken" })),
      call("held", 0, "broken"),
      call("low", -5),
      call("lower", -9),
      call("equal", 0),
      sleep(15).then(() => call("high", 5)),
    ]);
    assertEquals(log, ["equal@10", "high@20", "held@30", "low@40", "lower@50"]);
  },
);

timingTest(
  "while one key keeps failing, another's passing error or first pause is still retried",
  async () => {
    for (const error of [boom, new Busy(10)]) {
      const shop = new Upstream("shop", {
        retryAfter,
        breaker: { failures: 2 },
      });
      await errorOf(shop.run(failWith(error), { key: "a" }));
      assertEquals(shop.status("a").state, "down");
      assertEquals(
        await shop.run(
          ({ attempt }) => attempt < 3 ? Promise.reject(error) : "fine",
          { key: "b" },
        ),
        "fine",
      );
    }
  },
);

timingTest(
  "a label whose attempts are only ever aborted is let past for one cooldown",
  async ({ abortAfter }) => {
    const shop = new Upstream("shop", {
      maxAttempts: 1,
      breaker: { failures: 1, cooldown: 1000 },
    });
    await shop.run(() => {});
    await errorOf(shop.run(throwBoom));
    let sent = 0;
    for (let n = 0; n < 50; n++) {
      const signal = abortAfter(100);
      await Promise.all([
        errorOf(
          shop.run((context) => (sent++, hang(context)), {
            label: "other",
            signal,
          }),
        ),
        sleep(101),
      ]);
    }
    assertEquals(sent, 10 + 4);
  },
);
