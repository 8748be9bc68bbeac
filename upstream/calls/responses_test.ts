// What an upstream makes of HTTP responses. `fetch_test.ts` has a real server.

import {
  assert,
  assertEquals,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import { sleep, watchTasks } from "../../mod.ts";
import { bad, never } from "../../tests/_support.ts";
import { errorOf, taskTest, timingTest } from "../../tests/_tasks.ts";
import { startsOf } from "../../tests/_upstreams.ts";
import { ResponseError, Upstream } from "../mod.ts";

function respond(status: number, retryAfter?: string) {
  const headers = retryAfter === undefined ? {} : { "retry-after": retryAfter };
  return new Response(new Blob([`Body of ${status}`]).stream(), {
    status,
    headers: bad(headers),
  });
}

taskTest(
  "run() takes only a 429 or a 5xx for a failure, and fulfils with the last one",
  async () => {
    for (
      const [status, attempts] of [
        [200, 1],
        [404, 1],
        [499, 1],
        [429, 3],
        [500, 3],
        [599, 3],
      ] as const
    ) {
      const shop = new Upstream("shop", { maxAttempts: 3 });
      const [responses, signals]: [Response[], AbortSignal[]] = [[], []];
      const last = await shop.run(({ signal }) => {
        signals.push(signal);
        return responses[responses.push(respond(status)) - 1]!;
      });
      assertStrictEquals(last, responses.at(-1));
      assertEquals(
        [responses.map(({ bodyUsed }) => bodyUsed), signals.at(-1)!.aborted],
        [[...Array(attempts - 1).fill(true), false], false],
      );
    }
  },
);

taskTest(
  "run() passes on a value that only looks like a response",
  async () => {
    const shop = new Upstream("shop", { breaker: { failures: 1 } });
    const strict = new Proxy({}, {
      get: (_, key) => key === "then" ? undefined : assert(false),
    });
    for (
      const value of [{ response: respond(503) }, { status: 503 }, strict, null]
    ) {
      assert(await shop.run(() => value) === value);
    }
    assertEquals(shop.status().state, "up");
  },
);

taskTest(
  "failed responses open the breaker, and a watch sees them",
  async ({ log }) => {
    using _ = watchTasks(({ kind, outcome }) => log.push(`${kind} ${outcome}`));
    const shop = new Upstream("shop");
    for (let n = 0; n < 20; n++) {
      assertEquals((await shop.run(() => respond(503))).status, 503);
    }
    assertEquals(new Set(log), new Set(["attempt failed", "upstream failed"]));
    const { reason, cause } = await errorOf(shop.run(never));
    assertEquals([log.length, reason, cause.response.status], [
      42,
      "down",
      503,
    ]);
  },
);

timingTest(
  "a response's Retry-After pauses the call that waits for its slot, unless retryAfter gives a delay",
  async ({ clock }) => {
    for (
      const [own, ms] of [[undefined, 2000], [null, 2000], ["soon", 2000], [
        0,
        0,
      ], [7, 7]] as const
    ) {
      const shop = new Upstream("shop", {
        concurrency: 1,
        retryAfter: () => Promise.resolve(own),
      });
      const start = clock.now();
      const [retried, [next]] = await Promise.all([
        shop.run(({ attempt }) =>
          attempt < 2 ? respond(429, "2") : clock.now()
        ),
        startsOf(shop, clock, 1),
      ]);
      assertEquals([retried, next], [start + ms, start + ms]);
    }
  },
);

taskTest(
  "each hook gets a ResponseError whose response is unread",
  async ({ log }) => {
    const note = (name: string) => (error: unknown) => {
      assert(error instanceof ResponseError && !error.response.bodyUsed);
      log.push(`${name} ${error.response.status}`);
      return true;
    };
    const shop = new Upstream("shop", {
      isRetriable: note("isRetriable"),
      retryAfter: (error) => void note("retryAfter")(error),
      isFailure: note("isFailure"),
      onRetry: ({ error }) => note("onRetry")(error),
    });
    await shop.run(({ attempt }) => respond(attempt < 2 ? 502 : 200));
    assertEquals(log, [
      "isRetriable 502",
      "retryAfter 502",
      "isFailure 502",
      "onRetry 502",
    ]);
  },
);

taskTest(
  "run() fulfils with an unread response, whatever rules out its retry",
  async () => {
    for (
      const [options, retryAfter] of [
        [{}, undefined],
        [{ isRetriable: () => false }, "1"],
        [{ timeout: 500 }, "1"],
        [{}, "3601"],
        [{ maxAttempts: 3, breaker: { failures: 1 } }, undefined],
        [{ maxAttempts: 3, concurrency: 1, maxQueued: 0 }, undefined],
      ] as const
    ) {
      const shop = new Upstream("shop", options);
      const response = respond(503, retryAfter);
      let attempts = 0;
      const call = shop.run(() => (attempts++, response));
      await sleep(1);
      // With one slot and no queue, this has the retry refused after its delay.
      await errorOf(shop.run(() => sleep(200)));
      assertStrictEquals(await call, response);
      assertEquals([attempts, response.bodyUsed], [1, false]);
    }
  },
);

taskTest(
  "a call that rejects cancels the body of the response that it held",
  async ({ abortAfter }) => {
    for (const name of ["signal", "drain"]) {
      const response = respond(429, "60");
      const error = await errorOf(
        new Upstream("shop").run(() => response, { [name]: abortAfter(5) }),
      );
      assert(error instanceof Error && response.bodyUsed, name);
    }
  },
);

taskTest(
  "a response that comes too late has its body cancelled, unless onLateResult takes it",
  async () => {
    const shop = new Upstream("shop", { attemptTimeout: 5 });
    for (const onLateResult of [undefined, () => {}]) {
      const response = respond(200);
      await errorOf(
        shop.run(() => sleep(9).then(() => response), { onLateResult }),
      );
      assertEquals(response.bodyUsed, !onLateResult);
    }
  },
);

timingTest(
  "a ResponseError that is thrown gets its delay, and rejects the call",
  async ({ clock }) => {
    for (const method of ["run", "stream"] as const) {
      const shop = new Upstream("shop");
      const [start, errors] = [clock.now(), [] as ResponseError[]];
      const error = await errorOf(shop[method]((): never => {
        throw errors[errors.push(new ResponseError(respond(403, "2"))) - 1];
      }));
      assertStrictEquals(error, errors[2]);
      assertEquals(
        [clock.now() - start, errors.map(({ response }) => response.bodyUsed)],
        [4000, [true, true, false]],
      );
    }
  },
);

Deno.test("ResponseError names the status, and needs a response", () => {
  assertEquals(
    `${new ResponseError(new Response(null, { status: 503 }))}`,
    "ResponseError: The server responded with status 503",
  );
  for (const value of [undefined, "503", { status: 503 }]) {
    assertThrows(() => new ResponseError(bad(value)), TypeError, "response");
  }
});

for (
  const [title, init, options, requests, state] of [
    [
      "a 404 is not retried, and spares the server",
      { status: 404 },
      {},
      2,
      "up",
    ],
    ["a 408 is retried, and counts", { status: 408 }, {}, 2, "down"],
    [
      "a 404 follows isRetriable",
      { status: 404 },
      { isRetriable: () => true },
      2,
      "down",
    ],
    [
      "a 403 with a Retry-After pauses",
      { status: 403, headers: { "retry-after": "7200" } },
      {},
      1,
      "paused",
    ],
  ] as const
) {
  taskTest(`a ResponseError that is thrown for ${title}`, async () => {
    const upstream = new Upstream("shop", {
      maxAttempts: 2,
      breaker: { failures: 2 },
      ...options,
    });
    let count = 0;
    for (let call = 0; call < 2; call++) {
      await errorOf(
        upstream.run(() => {
          count++;
          throw new ResponseError(new Response(null, init));
        }),
      );
    }
    assertEquals([count, upstream.status().state], [requests, state]);
  });
}
