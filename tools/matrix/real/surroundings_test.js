// The library among packages that replace parts of the platform.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { connect } from "node:net";
import process from "node:process";
import { text } from "node:stream/consumers";
import {
  CancellationError,
  ConcurrencyLimiter,
  createService,
  healthHandler,
  RateLimiter,
  runServices,
  ServiceManager,
  sleep,
  taskScope,
  TimeoutError,
  toFuture,
} from "@belay/concurrent";
import FakeTimers from "@sinonjs/fake-timers";
import Bluebird from "bluebird";
import polyfill from "node-abort-controller";

for (const name of ["bluebird", "zone.js"]) {
  Deno.test(`futures work when the global Promise is that of ${name}`, () => {
    const flags = "deno" in process.versions ? ["run", "--allow-all"] : [];
    const output = execFileSync(process.execPath, [
      ...flags,
      "replaced_promise.js",
      name,
    ], { timeout: 30_000, env: { ...process.env, NO_COLOR: "1" } });
    assert.equal(`${output}`, "true 1,2,3\n");
  });
}

Deno.test("node-abort-controller's signal stops a call", async () => {
  const controller = new polyfill.AbortController();
  const calls = [
    sleep(60_000, controller),
    taskScope((context) => sleep(60_000, context), controller),
  ];
  controller.abort(new CancellationError());
  await Promise.all(
    calls.map((call) => assert.rejects(call, CancellationError)),
  );
});

Deno.test("sinon's runAllAsync runs runServices and a rate limiter to their end, exactly", async () => {
  const clock = FakeTimers.install({
    now: 0,
    toFake: [
      "setTimeout",
      "clearTimeout",
      "setInterval",
      "clearInterval",
      "performance",
    ],
  });
  try {
    const rate = new RateLimiter(1, 2);
    const run = () => Promise.all([1, 2, 3].map(() => rate.acquire()));
    const result = runServices(new ServiceManager([createService({ run })]));
    await clock.runAllAsync();
    assert.deepEqual([await result, clock.now], [{
      exitCode: 0,
      reason: "finished",
    }, 4]);
  } finally {
    clock.uninstall();
  }
});

Deno.test("a waiter that a test leaves under sinon holds up no later test", () => {
  const rate = new RateLimiter(1, { hours: 1 });
  const clock = FakeTimers.install({
    toFake: ["setTimeout", "clearTimeout", "performance"],
  });
  const waits = [rate.acquire(), rate.acquire()];
  clock.uninstall();
  assert.deepEqual([...waits, rate.acquire()].map((wait) => wait.isDone()), [
    true,
    false,
    true,
  ]);
});

Deno.test("a Bluebird promise that is cancelled frees its slot, and ends a future", async () => {
  Bluebird.config({ cancellation: true });
  const limiter = new ConcurrencyLimiter(1);
  let hooks = 0;
  const hang = () => new Bluebird((_, __, onCancel) => onCancel(() => hooks++));
  await assert.rejects(
    limiter.run(hang, { timeout: 5, grace: 60_000 }),
    TimeoutError,
  );
  const promise = hang();
  const waits = [limiter.run(() => promise), toFuture(promise)];
  promise.cancel();
  await Promise.all(
    waits.map((wait) => assert.rejects(wait, CancellationError)),
  );
  assert.deepEqual([hooks, limiter.runningCount], [2, 0]);
});

if ("bun" in process.versions) {
  Deno.test("on Bun, an HTTP/1.0 probe with no Host header gets its status", async () => {
    const server = globalThis.Bun.serve({
      hostname: "127.0.0.1",
      port: 0,
      fetch: healthHandler(new ServiceManager([])),
    });
    try {
      const socket = connect(server.port, "127.0.0.1");
      socket.write("GET /livez HTTP/1.0\r\n\r\n");
      assert.match(await text(socket), /^HTTP\/1.\d 200/);
    } finally {
      await server.stop(true);
    }
  });
}
