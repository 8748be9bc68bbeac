// The client's side, with a `send` that fails, hangs or talks nonsense. The matrix
// tests the script itself, on a real Redis.

import {
  assert,
  assertEquals,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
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
  answer: (request: Request, count: number) => unknown,
  options: RedisStoreOptions = {},
) {
  const requests: Request[] = [];
  const store = redisStore((command) => {
    const request = { ...JSON.parse(command.at(-1)!), at: clock.now() };
    return bad(Promise.resolve(answer(request, requests.push(request))));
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
      "EVAL",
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
      await errorOf(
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

taskTest(
  "a distant turn that nobody wants is given back, unless that would lose its place",
  async ({ clock, abortAfter }) => {
    for (const [newest, unused] of [[7, [0, 0, 1]], [8, [0, 0]]] as const) {
      const { shop, requests } = setUp(
        clock,
        (request, count) =>
          count === 2 ? [1, 0, newest, 0] : grant(request, 5000),
      );
      await errorOf(shop.run(never, { signal: abortAfter(10) }));
      await sleep(1);
      assertEquals(requests.map(({ unused }) => unused.length), [...unused]);
    }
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
  "a distant turn is confirmed first, so that another's pause reaches it",
  async ({ clock }) => {
    const { shop, requests } = setUp(
      clock,
      (request, count) =>
        count === 2 ? [1, 8000, 0, 0] : grant(request, count === 1 ? 5000 : 0),
    );
    const [start, impatient] = [
      startsOf(shop, clock, 1),
      outcomeOf(shop.run(never, { timeout: 20_000 }), clock),
    ];
    await sleep(6000);
    assertEquals([shop.status().state, await start, await impatient], [
      "paused",
      [12_997],
      "refused@4997",
    ]);
    assert(requests.some(({ unused }) => unused.length === 1));
  },
);

taskTest(
  "a pause and a true cost are sent on, each only once",
  async ({ clock, reported }) => {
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
    assertEquals(reported.splice(0).length, 1);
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
