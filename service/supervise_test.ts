import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { FakeScheduledExecutor } from "../testing/mod.ts";
import { eventsOf, Instant, Manual } from "../tests/_services.ts";
import {
  bad,
  boom,
  captureErrors,
  flush,
  refusingScheduler,
  throwBoom,
} from "../tests/_support.ts";
import {
  createService,
  healthHandler,
  healthStatus,
  ServiceManager,
  supervise,
  type SuperviseOptions,
} from "./mod.ts";

function setUp(
  Type: typeof Manual,
  options: SuperviseOptions = {},
  seed?: number,
) {
  const scheduler = new FakeScheduledExecutor({ seed });
  const instances: Manual[] = [];
  const factory = () => instances[instances.push(new Type()) - 1]!;
  const supervisor = supervise(factory, { jitter: 0, scheduler, ...options });
  const events = eventsOf(supervisor);
  supervisor.startAsync();
  /** Fails the instance, and gives the delay until the next. */
  function crash(cause: unknown = boom) {
    instances.at(-1)!.failed(cause);
    const delay = (scheduler.pending()[0]?.due ?? NaN) - scheduler.now();
    scheduler.tick(delay || 0);
    return delay;
  }
  return { scheduler, instances, supervisor, events, crash };
}

Deno.test("supervise() restarts after a doubling delay, then fails with the last cause", () => {
  using errors = captureErrors();
  const { supervisor, events, crash } = setUp(Instant, {
    maxDelay: 500,
    maxRestarts: 4,
  });
  assertEquals([1, 2, 3, 4, 5].map(crash), [100, 200, 400, 500, NaN]);
  assertEquals([errors.list, supervisor.failureCause()], [[1, 2, 3, 4, 5], 5]);
  assertEquals(events, ["starting", "running", "failed<RUNNING"]);
});

Deno.test("supervise() stays STARTING until an instance runs", () => {
  using _ = captureErrors();
  const { supervisor, instances, crash } = setUp(Manual);
  crash();
  assertEquals(supervisor.state(), "STARTING");
  instances[1]!.started();
  assertEquals(supervisor.state(), "RUNNING");
});

Deno.test("supervise() resets its count only after enough time RUNNING", () => {
  using _ = captureErrors();
  const { scheduler, instances, crash } = setUp(Manual, { resetAfter: 1000 });
  const crashAfter = (starting: number, running: number) => {
    scheduler.tick(starting);
    instances.at(-1)!.started();
    scheduler.tick(running);
    return crash();
  };
  assertEquals([
    crashAfter(0, 0),
    crashAfter(5000, 999),
    crashAfter(0, 1000),
    crash(),
  ], [100, 200, 100, 200]);
});

Deno.test("supervise() jitters its delay both ways, within maxDelay", () => {
  using _ = captureErrors();
  const delays = Array.from(
    { length: 100 },
    (_, seed) => setUp(Instant, { jitter: 0.5, maxDelay: 140 }, seed).crash(),
  );
  assert(delays.every((delay) => delay >= 50 && delay <= 140));
  assert(
    delays.some((delay) => delay < 100) && delays.some((delay) => delay > 100),
  );
});

Deno.test("supervise() starts nothing after a stop", () => {
  using _ = captureErrors();
  for (const minDelay of [100, Infinity]) {
    const { scheduler, supervisor, instances } = setUp(Instant, {
      minDelay,
      maxDelay: Infinity,
    });
    instances[0]!.failed(boom);
    supervisor.stopAsync();
    assertEquals([supervisor.state(), scheduler.pendingCount], [
      "TERMINATED",
      0,
    ]);
  }
});

Deno.test("supervise() stops its instance, and ends as that does", () => {
  using _ = captureErrors();
  const clean = setUp(Manual);
  clean.supervisor.stopAsync();
  assertEquals(clean.supervisor.state(), "STOPPING");
  clean.instances[0]!.stopped();
  assertEquals(clean.supervisor.state(), "TERMINATED");

  const failing = setUp(Manual);
  failing.instances[0]!.started();
  failing.supervisor.stopAsync();
  assertEquals([failing.crash(), failing.supervisor.failureCause()], [
    NaN,
    boom,
  ]);
});

Deno.test("supervise() ends when an instance ends cleanly", async () => {
  const supervisor = supervise(() => createService({ run() {} }), {
    name: "job",
  });
  await supervisor.startAsync().awaitTerminated();
  assertEquals(`${supervisor}`, "job [TERMINATED]");
});

Deno.test("supervise() does not start an instance whose factory stopped it", () => {
  const instance = new Manual();
  const supervisor = supervise(() => (supervisor.stopAsync(), instance));
  assertEquals([supervisor.startAsync().state(), instance.hooks], [
    "TERMINATED",
    [],
  ]);
});

Deno.test("supervise() counts a bad factory as a failure, and reports the last only once", async () => {
  using errors = captureErrors();
  const scheduler = new FakeScheduledExecutor();
  const manager = new ServiceManager([
    supervise(throwBoom, { maxRestarts: 1, scheduler }),
  ]);
  manager.startAsync();
  assertEquals(scheduler.pending()[0]!.label, "restart Supervisor [STARTING]");
  await scheduler.run(manager.awaitStopped());
  await flush();
  assertEquals(errors.list, [boom, boom]);
  const used = supervise(() => new Instant().startAsync(), { maxRestarts: 0 });
  await assertRejects(() => used.start(), TypeError, "RUNNING, not NEW");
  const unscheduled = supervise(() => bad(null), {
    scheduler: refusingScheduler,
  });
  await assertRejects(() => unscheduled.start(), Error, "boom");
});

Deno.test("supervise() refuses bad options", () => {
  assertThrows(() => supervise(bad(new Manual())), TypeError, "factory");
  assertThrows(
    () => supervise(throwBoom, { jitter: 2 }),
    RangeError,
    "jitter: 2",
  );
  assertThrows(
    () => supervise(throwBoom, { jitter: bad("0") }),
    TypeError,
    "jitter",
  );
  assertThrows(
    () => supervise(throwBoom, { maxRestarts: 1.5 }),
    RangeError,
    "maxRestarts: 1.5",
  );
  assertThrows(
    () => supervise(throwBoom, { maxRestarts: bad("1") }),
    TypeError,
    "maxRestarts",
  );
});

Deno.test("supervise() tells onRestart of each restart, and outlives its errors", async () => {
  using errors = captureErrors();
  const events: unknown[] = [];
  const { crash, supervisor } = setUp(Instant, {
    maxRestarts: 2,
    onRestart(event) {
      events.push(event);
      throw "in onRestart";
    },
  });
  for (const cause of ["a", "b", "c"]) crash(cause);
  await flush();
  assertEquals(events, [{ error: "a", attempt: 1, delay: 100 }, {
    error: "b",
    attempt: 2,
    delay: 200,
  }]);
  assertEquals([supervisor.state(), errors.list], ["FAILED", [
    "a",
    "b",
    "c",
    "in onRestart",
    "in onRestart",
  ]]);
  assertThrows(
    () => setUp(Instant, { onRestart: bad(1) }),
    TypeError,
    "onRestart",
  );
});

Deno.test("healthStatus() marks a supervised service that is between instances", async () => {
  using _ = captureErrors();
  const scheduler = new FakeScheduledExecutor();
  let instance: Manual;
  const feed = supervise(() => instance = new Instant(), {
    name: "feed",
    scheduler,
  });
  const manager = new ServiceManager([feed]).startAsync();
  const running = { name: "feed", state: "RUNNING" as const };
  instance!.failed(boom);
  assertEquals(healthStatus(manager), {
    ready: true,
    live: true,
    draining: false,
    services: [{ ...running, restarting: true }],
  });
  const reply = healthHandler(manager)(new Request("http://localhost/readyz"));
  assertEquals((await reply.json()).services, [running]);
  scheduler.tick(1000);
  assertEquals(healthStatus(manager).services, [running]);
  instance!.failed(boom);
  manager.stopAsync();
  assertEquals(healthStatus(manager).services, [{
    name: "feed",
    state: "TERMINATED",
  }]);
});

Deno.test("supervise() stops an instance that a scheduler restarted at once", () => {
  using _errors = captureErrors();
  const scheduler = {
    now: () => 0,
    execute: throwBoom,
    schedule: (task: () => void) => (task(), { cancel() {} }),
  };
  const { supervisor, instances } = setUp(Instant, { minDelay: 0, scheduler });
  instances[0]!.failed(boom);
  supervisor.stopAsync();
  assertEquals(
    [supervisor, ...instances].map((service) => service.state()),
    ["TERMINATED", "FAILED", "TERMINATED"],
  );
});
