// The client's side, with a `send` that fails, hangs or talks nonsense. The matrix
// tests the script itself, on a real Redis.

import { assertEquals, assertStringIncludes, assertThrows } from "@std/assert";
import { type ScheduledExecutor, sleep, Upstream } from "../../mod.ts";
import { bad, boom, never, throwBoom } from "../../tests/_support.ts";
import { errorOf, taskTest } from "../../tests/_tasks.ts";
import {
  Busy,
  outcomeOf,
  retryAfter,
  SECOND,
  startsOf,
} from "../../tests/_upstreams.ts";
import { redisStore, type RedisStoreOptions } from "./mod.ts";

interface Request {
  asks: number[][];
  unused: { receipt: number }[];
  changes: { costs: number[] }[];
  pause: number;
  slack: number;
  at: number;
}

/** A reply that lets each ask go after `wait` ms. Its receipts are all 7. */
const grant = (
  { asks }: Request,
  wait = 0,
) => [1, 0, 7, 0, ...asks.flatMap(() => [1000 * wait, 7])];

function setUp(
  clock: ScheduledExecutor,
  respond: (request: Request, count: number) => unknown,
  options: RedisStoreOptions = {},
) {
  const requests: Request[] = [];
  const store = redisStore((command) => {
    const request = { ...JSON.parse(command.at(-1)!), at: clock.now() };
    return bad(Promise.resolve(respond(request, requests.push(request))));
  }, options);
  const make = (name: string) =>
    new Upstream(name, {
      quotas: { requests: { permits: 10, per: SECOND } },
      maxAttempts: 1,
      retryAfter,
      store,
    });
  return { requests, store, make, shop: make("shop") };
}

taskTest(
  "names travel as the key and an argument, never as script text",
  async () => {
    const commands: string[][] = [];
    const store = redisStore(
      (
        command,
        key,
      ) => (commands.push([key, ...command]),
        Promise.resolve(["1", "0", 7n, 0, 0, 7])),
      {
        prefix: "app",
      },
    );
    for (const name of ["a} b", "c"]) {
      await new Upstream(name, {
        quotas: { [name]: { permits: 1, per: 1 } },
        store,
        maxQueued: 0,
      }).run(() => {});
    }
    const [[key, name, script, count, sameKey, argument], second] =
      commands as [string[], string[]];
    assertEquals([key, name, count, sameKey, script], [
      "app:v1:a} b",
      "eval",
      "1",
      key,
      second[2],
    ]);
    assertStringIncludes(argument!, '"name":"a} b"');
  },
);

const OUTAGES: Record<string, () => unknown> = {
  throws: throwBoom,
  rejects: () => Promise.reject(boom),
  hangs: never,
  "gives text": () => "OK",
  "gives too little": () => [1],
  "gives no number": () => [1, 0, null, 0, -1, 7],
};

for (const [name, fail] of Object.entries(OUTAGES)) {
  taskTest(
    `while send ${name}, calls wait, the handler is told once, and then they go on`,
    async ({ clock, reported }) => {
      const { shop, make, requests } = setUp(
        clock,
        (request) => clock.now() < 5000 ? fail() : grant(request),
      );
      const starts = await Promise.all([
        startsOf(shop, clock, 30),
        startsOf(make("other"), clock, 1),
      ]);
      assertEquals([new Set(starts.flat()), shop.status().state], [
        new Set([5000]),
        "up",
      ]);
      assertStringIncludes(
        `${reported}`,
        'Cannot share the quotas of "shop": Redis failed with',
      );
      assertEquals(reported.splice(0).length, 1);
      assertEquals(
        requests.filter(({ at, asks }) =>
          at > 0 && at < 5000 && asks.length > 0
        ),
        [],
      );
    },
  );
}

taskTest(
  "each outage is reported, and a process goes on alone at its share",
  async ({ clock, reported }) => {
    let isUp = false;
    const { shop } = setUp(
      clock,
      (request) => isUp ? grant(request) : throwBoom(),
      { fallbackShare: 0.5 },
    );
    assertEquals(await startsOf(shop, clock, 3), [0, 200, 400]);
    isUp = true;
    assertEquals(await startsOf(shop, clock, 3), [500, 500, 500]);
    isUp = false;
    assertEquals(await startsOf(shop, clock, 2, { cost: { requests: 10 } }), [
      1400,
      3400,
    ]);
    assertEquals(
      reported.splice(0).map((error) => (error as Error).cause),
      [boom, boom],
    );

    const slow = setUp(clock, throwBoom, { fallbackShare: 0.025 }).shop;
    assertEquals([await startsOf(slow, clock, 2), reported.splice(0).length], [[
      3400,
      7400,
    ], 1]);
  },
);

taskTest(
  "while Redis is down, a deadline still holds, and a free attempt still goes",
  async ({ clock, reported }) => {
    const { shop } = setUp(clock, throwBoom);
    const error = await errorOf(shop.run(never, { timeout: 600 }));
    assertStringIncludes(
      error.message,
      "it waited 300 ms for Redis to come back",
    );
    assertEquals([
      await startsOf(shop, clock, 1, { cost: { requests: 0 } }),
      reported.splice(0).length,
    ], [[300], 1]);
  },
);

taskTest(
  "a late reply starts nothing, and its turn is given back",
  async ({ clock, reported }) => {
    const { shop, requests } = setUp(
      clock,
      (request, count) =>
        sleep([0, 150, 100][count] ?? 0).then(() => grant(request)),
      { timeout: 120 },
    );
    assertEquals(await startsOf(shop, clock, 1), [470]);
    assertEquals([requests.at(-1)!.unused.length, reported.splice(0).length], [
      1,
      1,
    ]);
  },
);

taskTest(
  "a turn that cannot be used in time is given back, and the next has more slack",
  async ({ clock }) => {
    const { shop, requests } = setUp(
      clock,
      (request) => sleep(40).then(() => grant(request)),
    );
    assertEquals(await startsOf(shop, clock, 1), [80]);
    assertEquals(requests.map(({ slack, unused }) => [slack, unused.length]), [[
      25,
      0,
    ], [90, 1]]);
  },
);

taskTest(
  "the turn of a caller that leaves goes to the next, if it is large enough",
  async ({ clock, abortAfter }) => {
    for (
      const [cost, asks, change] of [[2, [2], []], [1, [2], [-1]], [
        3,
        [2, 3],
        [],
      ]] as const
    ) {
      const { shop, requests } = setUp(clock, (request) => grant(request, 50));
      errorOf(
        shop.run(never, { signal: abortAfter(10), cost: { requests: 2 } }),
      );
      await startsOf(shop, clock, 1, { cost: { requests: cost } });
      assertEquals(requests.flatMap(({ asks }) => asks.flat()), [...asks]);
      assertEquals(
        requests.flatMap(({ changes }) =>
          changes.flatMap(({ costs }) => costs)
        ),
        [...change],
      );
    }
  },
);

/** A reply that grants nothing, and says to come back in `ms`. */
const inLine = (ms: number) => [1, 0, ms, 1];

taskTest(
  "when the last caller leaves, its turn or its place is given up before its call settles",
  async ({ clock, abortAfter }) => {
    const responders = {
      turn: (request: Request) => grant(request, 50),
      place: () => inLine(250),
      "no reply yet": (request: Request) =>
        sleep(20).then(() => grant(request)),
    };
    for (const [name, respond] of Object.entries(responders)) {
      const { shop, requests } = setUp(clock, respond);
      await errorOf(shop.run(never, { signal: abortAfter(10) }));
      const said = () =>
        requests.map(({ asks, unused }) => `${asks.length}/${unused.length}`);
      assertEquals(said(), ["1/0", name === "turn" ? "0/1" : "0/0"]);
      await sleep(1000);
      assertEquals(said().slice(2), name === "no reply yet" ? ["0/1"] : []);
    }
  },
);

taskTest(
  "a queued process asks again when it is told to, or when its first caller changes",
  async ({ clock, abortAfter }) => {
    const { shop, requests } = setUp(
      clock,
      (request) => request.asks[0]![0] === 1 ? grant(request) : inLine(250),
    );
    errorOf(
      shop.run(never, { signal: abortAfter(600), cost: { requests: 9 } }),
    );
    assertEquals(await startsOf(shop, clock, 1), [600]);
    assertEquals(requests.map(({ at }) => at), [0, 250, 500, 600]);
  },
);

taskTest(
  "maxQueued counts only the attempts that Redis has told to wait",
  async ({ clock }) => {
    const { store } = setUp(
      clock,
      (request, count) =>
        sleep(1).then(() => grant(request, count > 3 ? 50 : 0)),
    );
    const shop = new Upstream("shop", {
      quotas: { requests: { permits: 10, per: SECOND } },
      maxQueued: 1,
      store,
    });
    const calls = Array.from(
      { length: 6 },
      () => outcomeOf(shop.run(() => clock.now()), clock),
    );
    assertEquals(await Promise.all(calls), [
      1,
      2,
      3,
      54,
      "refused@4",
      "refused@4",
    ]);
  },
);

taskTest(
  "another's pause reaches a queued process, which then asks about it once a second",
  async ({ clock }) => {
    const { shop, requests } = setUp(clock, (request) => {
      const now = clock.now();
      if (now < 5000) return inLine(250);
      return now < 13_000 ? [1, 13_000 - now, 0, 0] : grant(request);
    });
    const [start, impatient] = [
      startsOf(shop, clock, 1),
      outcomeOf(shop.run(never, { timeout: 20_000 }), clock),
    ];
    await sleep(6000);
    assertEquals([shop.status().state, await start, await impatient], [
      "paused",
      [13_000],
      "refused@5000",
    ]);
    assertEquals(requests.filter(({ at }) => at > 5000).length, 8);
  },
);

taskTest(
  "a pause that Redis never heard of is not ended by its silence, and is told to it later",
  async ({ clock, reported }) => {
    const { shop, requests } = setUp(
      clock,
      (request, count) => count === 2 ? throwBoom() : grant(request),
    );
    await errorOf(shop.run(() => Promise.reject(new Busy(900))));
    await sleep(100);
    const start = startsOf(shop, clock, 1);
    await sleep(100);
    assertEquals([shop.status().state, reported.splice(0).length], [
      "paused",
      1,
    ]);
    await start;
    assertEquals(requests.slice(1, 3).map(({ pause }) => pause), [900, 650]);
  },
);

taskTest(
  "an outage's message ends each sentence once, and names no key",
  async ({ clock, reported }) => {
    const store = redisStore((_, key) => {
      throw new Error(`No access to ${key}.`);
    }, { fallbackShare: 1 });
    await startsOf(new Upstream("shop", { store }), clock, 1, { key: "acme" });
    assertEquals(reported.splice(0).map(String), [
      'Error: Cannot share the quotas of "shop": Redis failed with Error: No access to …. ' +
      "Until it is back, this process goes on with 1 of each quota",
    ]);
  },
);

taskTest(
  "once Redis is known to hang, a new key does not wait to find that out for itself",
  async ({ clock, reported }) => {
    const { shop } = setUp(clock, never, { fallbackShare: 0.5 });
    const starts = [];
    for (const key of "abc") {
      starts.push(await startsOf(shop, clock, 1, { key }));
    }
    assertEquals([starts.flat(), reported.splice(0).length], [[
      1000,
      1000,
      1000,
    ], 1]);
    await sleep(1000);
  },
);

taskTest(
  "keys ask Redis only for as many turns as there are slots, and take turns at those",
  async ({ clock, log }) => {
    const { store, requests } = setUp(
      clock,
      (request) => sleep(1).then(() => grant(request)),
    );
    const shop = new Upstream("shop", {
      quotas: { requests: { permits: 10, per: SECOND } },
      concurrency: 1,
      store,
    });
    await Promise.all(
      [..."aabbcc"].map((key) =>
        shop.run(() => (log.push(key), sleep(50)), { key })
      ),
    );
    await sleep(5);
    const asks = requests.flatMap(({ asks }) => asks);
    assertEquals([log.join(""), asks.length], ["abcabc", 6]);
  },
);

taskTest(
  "a pause and a true cost are sent on, each only once, and with no call left a failure is no outage",
  async ({ clock }) => {
    const { shop, requests } = setUp(
      clock,
      (request, count) => count === 4 ? throwBoom() : grant(request),
    );
    await errorOf(shop.run(async ({ setCost }) => {
      for (const requests of [8, 8, 1]) {
        await sleep(1).then(() => setCost({ requests }));
      }
      await sleep(1);
      throw new Busy(900);
    }, { cost: { requests: 3 } }));
    await sleep(1000);
    assertEquals(
      requests.slice(1, 4).map((
        { changes, pause },
      ) => [changes[0]?.costs, pause]),
      [[[5], 0], [[-3], 0], [undefined, 900]],
    );
    assertEquals(
      requests.filter(({ pause }) => pause > 0).map(({ pause }) => pause),
      [900],
    );
  },
);

taskTest(
  "one quick caller of a fast quota comes to reserve whole batches, and a slow one does not",
  async ({ clock }) => {
    for (
      const [rest, sizes] of [[0, [1, 1, 2, 4, 6, 6]], [
        50,
        Array(20).fill(1),
      ]] as const
    ) {
      const { store, requests } = setUp(clock, (request) => grant(request));
      const shop = new Upstream("fast", {
        quotas: { requests: { permits: 2000, per: SECOND } },
        store,
      });
      for (let call = 0; call < 20; call++) await shop.run(() => sleep(rest));
      assertEquals(requests.map(({ asks }) => asks.length), [...sizes]);
    }
  },
);

taskTest("turns are asked for in the order of priority", async ({ clock }) => {
  const { store, requests } = setUp(clock, (request) => grant(request));
  const shop = new Upstream("shop", {
    quotas: { requests: { permits: 999, per: SECOND, burst: 999 } },
    store,
  });
  const priorities = [9, -2, 0, 3, 7, -1, 1, 5, 2, 0, 4];
  await Promise.all(
    priorities.map((priority) =>
      shop.run(() => {}, { priority, cost: { requests: 10 + priority } })
    ),
  );
  assertEquals(
    requests.flatMap(({ asks }) => asks.flat()),
    priorities.sort((a, b) => b - a).map((priority) => 10 + priority),
  );
});

taskTest(
  "a call that drew a pause is retried soon after that has been ended in Redis",
  async ({ clock }) => {
    const { shop } = setUp(
      clock,
      (request, count) =>
        count > 1 && clock.now() < 10_000 ? [1, 3e6, 0, 0] : grant(request),
    );
    const retriedAt = await shop.run(
      ({ attempt }) =>
        attempt === 1 ? Promise.reject(new Busy(3e6)) : clock.now(),
      { maxAttempts: 2 },
    );
    assertEquals(retriedAt, 11_000);
  },
);

taskTest(
  "with a store, the backoff after a repeated pause is kept",
  async ({ clock, log }) => {
    const { store } = setUp(
      clock,
      (request) => request.pause ? [1, request.pause, 0, 0] : grant(request),
    );
    const shop = new Upstream("shop", {
      store,
      retryAfter,
      minDelay: 4000,
      jitter: 0,
    });
    await errorOf(
      shop.run(
        () => (log.push(`${clock.now()}`), Promise.reject(new Busy(1000))),
      ),
    );
    assertEquals(log, ["0", "1000", "9000"]);
  },
);

taskTest(
  "status() alone finds out that a pause has been ended in Redis",
  async ({ clock }) => {
    const { shop } = setUp(
      clock,
      (request) => clock.now() < 500 ? [1, 3e6, 0, 0] : grant(request),
    );
    await errorOf(shop.run(never, { timeout: 100 }));
    await sleep(2000);
    assertEquals([
      shop.status().state,
      await sleep(1).then(() => shop.status().state),
    ], ["paused", "up"]);
  },
);

taskTest(
  "one key that Redis fails is reported once, and sends no other key to its fallback",
  async ({ clock, reported }) => {
    for (const fail of [throwBoom, never]) {
      let granted = 0;
      const store = redisStore((command, key) => {
        if (key.includes("bad")) return fail();
        const request = JSON.parse(command.at(-1)!);
        granted += request.asks.length;
        return Promise.resolve(grant(request));
      }, { fallbackShare: 0.5 });
      const shop = new Upstream("shop", {
        quotas: { requests: { permits: 10, per: SECOND } },
        store,
      });
      const failing = startsOf(shop, clock, 20, { key: "bad" });
      for (let n = 0; n < 40; n++) {
        await shop.run(() => sleep(100), { key: `good ${n}` });
      }
      await Promise.all([failing, sleep(2000)]);
      assertEquals([granted, reported.splice(0).length], [40, 1]);
    }
  },
);

taskTest(
  "with keys, maxQueued counts each free slot only once",
  async ({ clock }) => {
    const { store } = setUp(
      clock,
      (request) => sleep(1).then(() => grant(request)),
    );
    const shop = new Upstream("shop", { concurrency: 4, maxQueued: 0, store });
    const outcomes = await Promise.all(
      [..."aabbccddeeff"].map((key) =>
        outcomeOf(
          shop.run(() => sleep(50).then(() => "ran"), { key }),
          clock,
        )
      ),
    );
    assertEquals(outcomes, [
      ...Array(4).fill("ran"),
      ...Array(8).fill("refused@0"),
    ]);
  },
);

Deno.test("redisStore() refuses bad arguments at the call", () => {
  assertThrows(() => redisStore(bad(1)), TypeError, "send: 1");
  assertThrows(
    () => redisStore(never, { prefix: bad(1) }),
    TypeError,
    "prefix: 1",
  );
  assertThrows(
    () => redisStore(never, { timeout: 0 }),
    RangeError,
    "timeout: 0",
  );
  assertThrows(
    () => redisStore(never, { fallbackShare: 2 }),
    RangeError,
    "fallbackShare: 2",
  );
});
