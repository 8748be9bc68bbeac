// Other people's packages follow the clock inside `withVirtualTime`.

import assert from "node:assert/strict";
import http from "node:http";
import process from "node:process";
import { SimpleTimeLimiter, sleep } from "@belay/concurrent";
import { withVirtualTime } from "@belay/concurrent/testing";
import FakeTimers from "@sinonjs/fake-timers";
import lodash from "lodash";
import { LRUCache } from "lru-cache";
import pRetry from "p-retry";

const HOUR = 3_600_000;

Deno.test("lodash's debounce follows the clock", () =>
  withVirtualTime(async (clock) => {
    const times = [];
    const save = lodash.debounce(() => times.push(clock.now()), 50);
    save();
    await sleep(30);
    save();
    await sleep(HOUR);
    assert.deepEqual(times, [80]);
  }));

Deno.test("an entry of lru-cache expires by the clock", () =>
  withVirtualTime(async () => {
    const cache = new LRUCache({ max: 1, ttl: HOUR }).set("key", "value");
    await sleep(HOUR - 5);
    assert.equal(cache.get("key"), "value");
    await sleep(10);
    assert.equal(cache.get("key"), undefined);
  }));

Deno.test("p-retry backs off by the clock, inside a limit", () =>
  withVirtualTime(async (clock) => {
    const flaky = (attempt) => assert.equal(attempt, 4);
    await new SimpleTimeLimiter().callWithTimeout(() => pRetry(flaky), 30_000);
    assert.equal(clock.now(), 7000);
  }));

Deno.test("a reply from nock takes no virtual time", async () => {
  // It patches the runtime as it loads, so the other files here must not meet it.
  const { default: nock } = await import("nock");
  const url = "http://127.0.0.1:1";
  const requests = [
    async () => (await fetch(url)).text(),
    () =>
      new Promise((resolve, reject) =>
        http.get(url, (reply) => reply.resume().on("end", resolve))
          .on("error", reject)
      ),
  ];
  nock.disableNetConnect();
  try {
    for (const request of requests) {
      for (let run = 0; run < 30; run++) {
        await withVirtualTime(async (clock) => {
          nock(url).get("/").reply(200, "text");
          // nock keeps real timers from when it loaded, and Bun does not show those.
          const send = process.versions.bun
            ? () => clock.hold(request)
            : request;
          await new SimpleTimeLimiter().callWithTimeout(send, 30_000);
          assert.equal(clock.now(), 0);
        });
      }
    }
  } finally {
    nock.restore();
    nock.enableNetConnect();
  }
});

Deno.test("with globals: false, sinon's fake timers can be driven inside a test", () =>
  withVirtualTime(() => {
    const sinon = FakeTimers.install({
      now: 0,
      toFake: ["setTimeout", "Date"],
    });
    try {
      let firedAt;
      setTimeout(() => firedAt = Date.now(), HOUR);
      sinon.tick(HOUR);
      assert.equal(firedAt, HOUR);
    } finally {
      sinon.uninstall();
    }
  }, { globals: false }));

/** A function that gives whole numbers below its argument, by `seed` alone. */
function randomFrom(seed) {
  let state = seed * 7919;
  return (count) => (state = state * 48271 % 2147483647) % count;
}

/** A list of steps. A timer's step has the steps that its callback takes. */
function newProgram(random, depth = 0) {
  const kinds = ["timeout", "timeout", "interval", "sleep", "clear", "read"];
  return Array.from({ length: 1 + random(depth === 0 ? 8 : 3) }, () => {
    const kind = kinds[random(kinds.length)];
    const least = kind === "timeout" ? 0 : 1;
    return {
      kind,
      ms: least + random(12),
      pick: random(100),
      steps: depth < 2 ? newProgram(random, depth + 1) : [],
    };
  });
}

/** Runs `program` for 40 ms on `timers`, and gives what happened when. */
async function perform(program, timers, nap, tick) {
  const log = [];
  const handles = [];
  function take(steps, path, isAfterAwait) {
    for (const [i, { kind, ms, pick, steps: inner }] of steps.entries()) {
      const name = `${path}/${kind} ${i}`;
      const note = () =>
        log.push(`${name} ${timers.Date.now()} ${+new timers.Date()}`);
      const go = () => (note(), take(inner, name, kind === "sleep"));
      if (kind === "read") note();
      else if (kind === "sleep") nap(ms).then(go);
      else if (kind === "interval") {
        handles.push(timers.setInterval(go, ms + 3));
      } else if (kind === "timeout") {
        // After an await, sinon adds 1 ms to a delay of 0, and Belay does not.
        handles.push(timers.setTimeout(go, isAfterAwait ? ms + 1 : ms));
      } else if (handles.length > 0) {
        timers.clearTimeout(handles[pick % handles.length]);
      }
    }
  }
  take(program, "", false);
  for (const ms of [0, 7, 33]) {
    log.push(`tick ${(await tick(ms), timers.Date.now())}`);
  }
  return [...log];
}

Deno.test("random programs of timers, dates and sleeps do what they do under sinon", async () => {
  let events = 0;
  for (let seed = 1; seed <= 200; seed++) {
    const program = newProgram(randomFrom(seed));
    const date = 1000 * seed;
    const sinon = FakeTimers.createClock(date);
    const expected = await perform(
      program,
      sinon,
      (ms) => new Promise((wake) => sinon.setTimeout(wake, ms)),
      (ms) => sinon.tickAsync(ms),
    );
    const actual = await withVirtualTime(
      (clock) =>
        perform(program, globalThis, sleep, (ms) => clock.tickAsync(ms)),
      { date, allowPending: true }, // Its intervals never end.
    );
    assert.deepEqual(actual, expected, `Seed ${seed} differs`);
    events += actual.length;
  }
  assert.ok(events > 3000, `Only ${events} events`);
});
