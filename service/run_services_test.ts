import process from "node:process";
import {
  assertEquals,
  assertInstanceOf,
  assertStrictEquals,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { FakeScheduledExecutor } from "../testing/mod.ts";
import { fakeSignals, Instant, slowService } from "../tests/_services.ts";
import {
  bad,
  boom,
  captureErrors,
  countingController,
  throwBoom,
} from "../tests/_support.ts";
import {
  createService,
  healthHandler,
  IllegalStateError,
  runServices,
  type RunServicesOptions,
  type Service,
  ServiceManager,
  TimeoutError,
} from "./mod.ts";

function setUp(
  make: (scheduler: FakeScheduledExecutor) => Service[],
  options: RunServicesOptions = {},
) {
  const scheduler = new FakeScheduledExecutor();
  const { signal, abort, count } = countingController();
  const manager = new ServiceManager(make(scheduler));
  const run = runServices(manager, {
    scheduler,
    signal,
    signals: [],
    ...options,
  });
  const probe = (path: string) =>
    healthHandler(manager)(new Request(`http://localhost${path}`)).status;
  async function result() {
    const outcome = await scheduler.run(run);
    assertEquals(count(), 0);
    return outcome;
  }
  return { scheduler, abort, manager, probe, result };
}

Deno.test("runServices() is not ready at once, and serves on for the drain", async () => {
  const { scheduler, abort, manager, probe, result } = setUp(
    () => [new Instant()],
    { drainDelay: { seconds: 5 }, startTimeout: 10 },
  );
  assertEquals([probe("/readyz"), scheduler.pendingCount], [200, 0]);
  abort();
  assertEquals(probe("/readyz"), 503);
  await scheduler.tickAsync(4999);
  assertEquals([probe("/readyz"), probe("/livez"), manager.isHealthy()], [
    503,
    200,
    true,
  ]);
  assertEquals(await result(), { exitCode: 0, reason: "abort" });
  assertEquals([scheduler.now(), scheduler.pendingCount], [5000, 0]);
});

Deno.test("runServices() drains in full if the services become healthy meanwhile", async () => {
  const { scheduler, abort, result } = setUp(
    (clock) => [slowService("a", clock, 10, 0)],
    { drainDelay: 50, startTimeout: 5 },
  );
  abort();
  assertEquals([await result(), scheduler.now()], [{
    exitCode: 0,
    reason: "abort",
  }, 50]);
});

Deno.test("runServices() ends when all services have finished, and not before", async () => {
  const { scheduler, result } = setUp((clock) => [
    createService({ run() {} }),
    createService({
      start: () => slowService("", clock, 1, 0).start(),
      run: () => slowService("", clock, 99, 0).start(),
    }),
  ], { startTimeout: 5 });
  assertEquals([await result(), scheduler.now()], [{
    exitCode: 0,
    reason: "finished",
  }, 100]);
});

Deno.test("runServices() stops all on a failure, and reports later ones", async () => {
  using errors = captureErrors();
  const { scheduler, abort, result } = setUp(() => [
    createService({ run: throwBoom }),
    createService({ stop: () => (abort(), Promise.reject("later")) }),
  ], { drainDelay: 100 });
  assertEquals(await result(), { exitCode: 1, reason: "failure", error: boom });
  assertEquals([errors.list, scheduler.now()], [["later"], 0]);
});

Deno.test("runServices() gives exit code 1 if a service fails to stop", async () => {
  const { scheduler, abort, result } = setUp(
    () => [createService({ stop: throwBoom })],
  );
  await scheduler.tickAsync();
  abort();
  assertEquals(await result(), { exitCode: 1, reason: "abort", error: boom });
});

Deno.test("runServices() names what did not start in time", async () => {
  const { result } = setUp(
    (clock) => [new Instant(), slowService("db", clock, 50, 0)],
    { startTimeout: 10 },
  );
  const { error, ...rest } = await result();
  assertEquals(rest, { exitCode: 1, reason: "timeout" });
  assertInstanceOf(error, TimeoutError);
  assertStringIncludes(error.message, "for db [STARTING] to start");
});

Deno.test("runServices() names what did not stop within 25 s, and keeps the failure", async () => {
  const { scheduler, result } = setUp((
    clock,
  ) => [
    slowService("db", clock, 0, Infinity),
    createService({ run: throwBoom }),
  ]);
  const { error, ...rest } = await result();
  assertEquals([rest, scheduler.now()], [
    { exitCode: 1, reason: "failure" },
    25_000,
  ]);
  assertInstanceOf(error, TimeoutError);
  assertStringIncludes(error.message, "for db [STOPPING] to stop");
  assertStrictEquals(error.cause, boom);
});

Deno.test("runServices() starts nothing under an aborted signal", async () => {
  const { result } = setUp(() => [createService({ start: throwBoom })], {
    signal: AbortSignal.abort(),
    drainDelay: Infinity,
  });
  assertEquals(await result(), { exitCode: 0, reason: "abort" });
});

Deno.test("runServices() throws for bad arguments, and leaves no handler", () => {
  const countListeners = () =>
    ["SIGTERM", "uncaughtException"].map((name) => process.listenerCount(name));
  const before = countListeners();
  const manager = new ServiceManager([new Instant()]);
  assertThrows(() => runServices(bad([])), TypeError, "manager");
  assertThrows(
    () => runServices(manager, { drainDelay: -1 }),
    RangeError,
    "drainDelay",
  );
  assertThrows(
    () => runServices(manager, { signals: "SIGTERM" }),
    TypeError,
    "signals",
  );
  assertThrows(
    () => runServices(manager, { stopOnUncaught: bad("no") }),
    TypeError,
    "stopOnUncaught",
  );
  assertThrows(() => runServices(manager.startAsync()), IllegalStateError);
  assertEquals(countListeners(), before);
});

Deno.test("runServices() takes a first OS signal as a request, and a second as an order", async () => {
  using os = fakeSignals("SIGBREAK");
  const { manager, result } = setUp(
    (clock) => [slowService("db", clock, 0, 0)],
    { signals: ["SIGBREAK", "SIGINT", "SIGTERM"], drainDelay: 100 },
  );
  os.send("SIGTERM");
  assertEquals(`${manager}`, "ServiceManager(db [STARTING])");
  os.send("SIGINT");
  assertEquals(`${manager}`, "ServiceManager(db [STOPPING])");
  const { error, ...rest } = await result();
  assertEquals([rest, os.handlers.size], [
    { exitCode: 1, reason: "signal" },
    0,
  ]);
  assertStringIncludes(
    `${error}`,
    "db [STARTING] to stop: got a second signal",
  );
});

Deno.test("a list that is refused has its bad entry named", () => {
  const [web, db] = ["web", "db"].map((name) => createService({ name }));
  const run = (signals: unknown) => () =>
    runServices(new ServiceManager([]), { signals: bad(signals) });
  const cases: [() => unknown, string][] = [
    [
      run(["SIGINT", "sigterm"]),
      `signals[1]: "sigterm" is not a signal's name`,
    ],
    [run(new Set([15])), "signals[0]: 15 is not a signal's name"],
    [run("SIGTERM"), 'signals: "SIGTERM" is not a list'],
    [run(""), 'signals: "" is not a list'],
    [
      () => new ServiceManager([web!, bad(undefined)]),
      "services[1]: undefined is not a Service",
    ],
    [
      () => new ServiceManager([web!, db!], { dependencies: bad([web, [db]]) }),
      'dependencies[0]: "web" is not a pair, such as [web, [db]]',
    ],
  ];
  for (const [call, message] of cases) assertThrows(call, TypeError, message);
});

Deno.test("runServices() refuses an abortSignal among its options, but no name of our own", async () => {
  const make = () => [createService({ run() {} })];
  assertThrows(
    () =>
      setUp(make, bad({ signal: undefined, abortSignal: AbortSignal.abort() })),
    TypeError,
    "write { signal: … } for a call that takes it",
  );
  assertEquals(await setUp(make, bad({ timeout: 5 })).result(), {
    exitCode: 0,
    reason: "finished",
  });
});

Deno.test("runServices() that is refused leaves an earlier run of the manager alone", async () => {
  const scheduler = new FakeScheduledExecutor();
  const job = createService({
    run: () => new Promise<void>((end) => scheduler.schedule(end, 10)),
  });
  const manager = new ServiceManager([createService(), job]);
  const options = { until: job, signals: [], scheduler };
  const result = runServices(manager, options);
  assertThrows(() => runServices(manager, options), IllegalStateError);
  assertEquals(await scheduler.run(result), {
    exitCode: 0,
    reason: "finished",
  });
});
