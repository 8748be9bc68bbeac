import { assertEquals, assertStringIncludes } from "@std/assert";
import { sleep } from "../future/mod.ts";
import { withVirtualTime } from "../testing/mod.ts";
import { replaceGlobalTimers } from "../tests/_global_timers.ts";
import { fakeSignals } from "../tests/_services.ts";
import { block, captureErrors } from "../tests/_support.ts";
import { createService, runServices, ServiceManager } from "./mod.ts";

async function start(stop: () => unknown, options = {}) {
  const manager = new ServiceManager([createService({ name: "db", stop })]);
  const result = runServices(manager, options);
  await manager.awaitHealthy();
  return { result };
}

Deno.test("a repeat of a signal within half a second is the same request", () =>
  withVirtualTime(async (clock) => {
    using os = fakeSignals();
    const lines: string[] = [];
    const onEvent = ({ message }: { message: string }) => lines.push(message);
    const { result } = await start(() => sleep(2000), { onEvent });
    for (const pause of [0, 1, 450]) {
      await sleep(pause);
      os.send("SIGINT");
    }
    assertEquals(await result, { exitCode: 0, reason: "signal" });
    assertEquals([clock.now(), clock.pendingCount, os.handlers.size], [
      2000,
      0,
      0,
    ]);
    assertEquals(lines.filter((line) => line.includes("SIG")), [
      "Shutting down (signal): SIGINT",
    ]);
  }));

Deno.test("a deliberate second Ctrl-C ends the wait at once", () =>
  withVirtualTime(async (clock) => {
    using os = fakeSignals();
    const { result } = await start(() => sleep(Infinity));
    os.send("SIGINT");
    await sleep(501);
    os.send("SIGINT");
    assertStringIncludes(
      `${(await result).error}`,
      "db [STOPPING] to stop: got a second signal, SIGINT",
    );
    assertEquals([clock.now(), clock.pendingCount], [501, 0]);
  }));

Deno.test("the SIGTERM with which Deno's watcher follows Ctrl-C is the same request", () =>
  withVirtualTime(async (clock) => {
    using os = fakeSignals();
    const { result } = await start(() => sleep(300));
    os.send("SIGINT");
    await sleep(4);
    os.send("SIGTERM");
    assertEquals(await result, { exitCode: 0, reason: "signal" });
    assertEquals([clock.now(), clock.pendingCount], [300, 0]);
  }));

Deno.test("a later SIGTERM, or any other pair of signals, ends the wait at once", async () => {
  const pairs = [
    ["SIGINT", 501, "SIGTERM"],
    ["SIGTERM", 4, "SIGINT"],
    ["SIGINT", 4, "SIGHUP"],
    ["SIGHUP", 4, "SIGTERM"],
  ] as const;
  for (const [first, pause, second] of pairs) {
    await withVirtualTime(async (clock) => {
      using os = fakeSignals();
      const signals = [first, second];
      const { result } = await start(() => sleep(Infinity), { signals });
      os.send(first);
      await sleep(pause);
      os.send(second);
      const { error } = await result;
      assertStringIncludes(`${error}`, `got a second signal, ${second}`);
      assertEquals(clock.now(), pause);
    });
  }
});

Deno.test("a job that Ctrl-C stops says so", () =>
  withVirtualTime(async () => {
    using os = fakeSignals();
    const batch = createService({
      name: "batch",
      run: (context) => sleep(1000, context),
    });
    const result = runServices(new ServiceManager([batch]), { until: batch });
    await sleep(10);
    os.send("SIGINT");
    const { exitCode, error } = await result;
    assertEquals([exitCode, (error as Error).message], [
      1,
      'Service "batch" did not finish: it was stopped by SIGINT',
    ]);
  }));

Deno.test("a repeat is still the same request after a clean-up has blocked the thread", async () => {
  using os = fakeSignals();
  const { result } = await start(() => (block(550), sleep(30)));
  os.send("SIGINT");
  await sleep(1);
  os.send("SIGINT");
  assertEquals(await result, { exitCode: 0, reason: "signal" });
});

Deno.test("after a quick shutdown, the handlers stay until a launcher's repeat is past", async () => {
  using os = fakeSignals();
  const { result } = await start(() => {});
  os.send("SIGINT");
  await sleep(1);
  os.send("SIGINT");
  assertEquals([await result, os.handlers.size], [{
    exitCode: 0,
    reason: "signal",
  }, 0]);
});

Deno.test("a misspelt signal goes to the error handler, and the others work", async () => {
  using os = fakeSignals();
  using errors = captureErrors();
  const { result } = await start(() => {}, {
    signals: ["SIGTREM", "SIGBREAK", "SIGTERM"],
  });
  os.send("SIGTERM");
  assertEquals(await result, { exitCode: 0, reason: "signal" });
  assertEquals(errors.list.map(String), [
    'TypeError: Cannot listen for "SIGTREM": there is no such signal',
  ]);
});

Deno.test("fake timers see no timer that keeps the process alive", async () => {
  using os = fakeSignals();
  using timers = replaceGlobalTimers();
  const { result } = await start(() => {});
  assertEquals(timers.clock.pendingCount, 0);
  os.send("SIGTERM");
  assertEquals(await result, { exitCode: 0, reason: "signal" });
});

Deno.test("after a second signal during drainDelay, disposal still stops the services in order", () =>
  withVirtualTime(async () => {
    using os = fakeSignals();
    const log: string[] = [];
    {
      await using db = createService({ stop: () => log.push("closed") });
      await using writer = createService({
        stop: () => sleep(50).then(() => log.push("flushed")),
      });
      const manager = new ServiceManager([db, writer], {
        dependencies: [[writer, [db]]],
      });
      const result = runServices(manager, { drainDelay: 5000 });
      await manager.awaitHealthy();
      os.send("SIGTERM");
      await sleep(1000);
      os.send("SIGTERM");
      assertEquals((await result).exitCode, 1);
    }
    assertEquals(log, ["flushed", "closed"]);
  }));
