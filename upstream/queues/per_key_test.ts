// The limit on the slots of one key.

import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { inspect } from "node:util";
import {
  assert,
  assertEquals,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { sleep, watchTasks } from "../../mod.ts";
import { bad, never, throwBoom } from "../../tests/_support.ts";
import { errorOf, taskTest, timingTest } from "../../tests/_tasks.ts";
import { outcomeOf, SECOND, startsOf } from "../../tests/_upstreams.ts";
import { Upstream } from "../mod.ts";
import { redisStore } from "../redis/mod.ts";

Deno.test("perKey is checked as concurrency is, and is shown only if it is set", () => {
  for (const value of [0, 1.5, NaN, "2", null]) {
    const [own, usual] = ["perKey", "concurrency"].map((name) =>
      `${assertThrows(() => new Upstream("shop", bad({ [name]: value })))}`
    );
    assertEquals(own, usual!.replace("concurrency", "perKey"));
  }
  assertStringIncludes(
    inspect(new Upstream("shop", { perKey: 2 })),
    "perKey: 2",
  );
  assert(!inspect(new Upstream("shop")).includes("perKey"));
});

timingTest(
  "perKey limits each key, and not the calls that have none",
  async ({ clock }) => {
    const shop = new Upstream("shop", { perKey: 2 });
    const call = (key?: string) =>
      shop.run(async () => {
        const start = clock.now();
        await sleep(10);
        return start;
      }, { key });
    const starts = ["a", "", undefined].map((key) =>
      Promise.all([call(key), call(key), call(key)])
    );
    assertEquals(shop.status("a"), { state: "up", running: 2, queued: 1 });
    assertEquals(await Promise.all(starts), [[0, 0, 10], [0, 0, 10], [
      0,
      0,
      0,
    ]]);
  },
);

timingTest(
  "a key at its limit takes no permits, and keeps no slot from others",
  async ({ clock }) => {
    const shop = new Upstream("shop", {
      quotas: { requests: { permits: 10, per: SECOND } },
      concurrency: 2,
      perKey: 1,
    });
    const long = shop.run(() => sleep(5000), { key: "a" });
    const waiting = startsOf(shop, clock, 3, { key: "a", priority: 9 });
    await sleep(1000);
    assertEquals(await startsOf(shop, clock, 1, { key: "b" }), [1000]);
    assertEquals(await waiting, [5000, 5100, 5200]);
    await long;
  },
);

taskTest(
  "a watch and a refusal say that a call waits for a slot of its key, and name no key",
  async () => {
    using watch = watchTasks();
    const shop = new Upstream("shop", { perKey: 1, maxQueued: 1 });
    const call = () => shop.run(() => sleep(80), { key: "acme", timeout: 100 });
    const [first, late, full] = [call(), errorOf(call()), errorOf(call())];
    for (
      const text of [`${watch}`, (await late).message, (await full).message]
    ) {
      assertStringIncludes(text, "a slot of its key");
      assert(!text.includes("acme"));
    }
    await first;
  },
);

timingTest(
  "while it is down, a key at its limit does not queue to be the probe",
  async ({ clock }) => {
    const shop = new Upstream("shop", {
      perKey: 1,
      maxAttempts: 1,
      breaker: { failures: 2, cooldown: 100 },
    });
    const long = shop.run(() => sleep(900), { key: "a" });
    for (const key of "bc") await errorOf(shop.run(throwBoom, { key }));
    await sleep(200);
    assertEquals(
      await outcomeOf(shop.run(never, { key: "a" }), clock),
      "refused@200",
    );
    await long;
  },
);

taskTest(
  "with a store, the calls that wait for their key leave another key all of its room",
  async ({ clock }) => {
    const store = redisStore((command) => {
      const { asks } = JSON.parse(command.at(-1)!);
      return Promise.resolve([1, 0, 0, 0, ...asks.flatMap(() => [0, 1])]);
    });
    const shop = new Upstream("shop", {
      concurrency: 2,
      perKey: 1,
      maxQueued: 1,
      store,
    });
    const calls = (key: string) =>
      Promise.all(
        [1, 2, 3].map(() =>
          outcomeOf(
            shop.run(() => sleep(10).then(() => clock.now()), { key }),
            clock,
          )
        ),
      );
    const first = calls("a");
    await sleep(5);
    assertEquals([await calls("b"), await first], [[15, 25, "refused@5"], [
      10,
      20,
      "refused@0",
    ]]);
  },
);

Deno.test("on real sockets, one tenant's twenty endless streams do not delay another's call", async () => {
  const server = createServer((request, response) => {
    response.writeHead(200, { connection: "close" }).write("chunk");
    if (request.url !== "/endless") response.end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const shop = new Upstream("shop", { concurrency: 5, perKey: 4 });
  const leave = new AbortController();
  const streams = Array.from({ length: 20 }, () =>
    shop.stream(
      async ({ signal }) =>
        (await fetch(`${origin}/endless`, { signal })).body!,
      { key: "greedy", signal: leave.signal },
    ));
  const ended = Promise.allSettled(streams.map(async (chunks) => {
    for await (const _ of await chunks);
  }));
  try {
    await Promise.all(streams.slice(0, 4));
    const call = shop.run(
      async ({ signal }) => (await fetch(origin, { signal })).text(),
      { key: "modest" },
    );
    assertEquals([shop.status("greedy"), shop.status("modest")], [
      { state: "up", running: 4, queued: 16 },
      { state: "up", running: 1, queued: 0 },
    ]);
    assertEquals(await call, "chunk");
  } finally {
    leave.abort();
    await ended;
    server.closeAllConnections();
    await once(server.close(), "close");
  }
});
