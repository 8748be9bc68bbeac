import assert from "node:assert/strict";
import { sleep } from "@belay/concurrent";
import { withVirtualTime } from "@belay/concurrent/testing";
import { deliver, webhooks } from "./webhooks.js";

const range = (length) => [...Array(length).keys()];

/** Runs `test` with a `fetch` whose status comes from `serve`. */
async function withCustomers(serve, test) {
  const { fetch } = globalThis;
  globalThis.fetch = async (url, { body, signal }) => {
    const status = await serve(url, JSON.parse(body).id, signal);
    return new Response(null, { status });
  };
  await withVirtualTime(test).finally(() => globalThis.fetch = fetch);
}

Deno.test("600 of 600 events arrive in order, beside 100 dead customers", async () => {
  const received = new Map(range(60).map((n) => [`good ${n}`, []]));
  const failedOnce = new Set();
  async function serve(url, id, signal) {
    await sleep(url.startsWith("hung") ? Infinity : 50, { signal });
    if (!received.has(url)) return 503;
    if (id === 3 && !failedOnce.has(url)) {
      failedOnce.add(url);
      return 500;
    }
    received.get(url).push(id);
    return 200;
  }
  await withCustomers(serve, async (clock) => {
    const send = (urls) =>
      range(10).flatMap((id) => urls.map((url) => deliver(url, { id })));
    const dead = Promise.allSettled(
      send(range(50).flatMap((n) => [`hung ${n}`, `broken ${n}`])),
    );
    await Promise.all(send([...received.keys()]));
    assert.deepEqual([...received.values()], Array(60).fill(range(10)));
    // Eleven requests and one delay: no dead customer has held anyone up.
    assert.equal(clock.now(), 11 * 50 + 5000);
    assert.deepEqual(
      (await dead).map(({ status }) => status),
      Array(1000).fill("rejected"),
    );
  });
});

Deno.test("attempts follow the table of delays, and then the next event goes", async () => {
  const seconds = [];
  let now;
  function serve(_url, id) {
    seconds.push(now() / 1000);
    return id === "bad" ? 500 : 200;
  }
  await withCustomers(serve, async (clock) => {
    now = () => clock.now();
    await Promise.all([
      assert.rejects(deliver("ann", { id: "bad" }), /Got 500/),
      deliver("ann", { id: "good" }),
    ]);
    assert.deepEqual(seconds, [0, 5, 65, 365, 3965, 3965]);
  });
});

Deno.test("a stop delivers what it can in 10 s, and sends nothing out of order", async () => {
  const sent = new Set();
  async function serve(url, id, signal) {
    sent.add(`${url} ${id}`);
    await sleep(50, { signal });
    return url === "dead" ? 503 : 200;
  }
  await withCustomers(serve, async (clock) => {
    await webhooks.start();
    const outcomes = Promise.allSettled(
      ["good", "dead"].flatMap((url) =>
        [1, 2].map((id) => deliver(url, { id }))
      ),
    );
    await webhooks.stop();
    assert.deepEqual(
      (await outcomes).map(({ status }) => status),
      ["fulfilled", "fulfilled", "rejected", "rejected"],
    );
    assert.deepEqual([...sent], ["good 1", "dead 1", "good 2"]);
    assert.equal(clock.now(), 10_000);
  });
});
