// A service whose work is over, but whose clean-up is slow or hangs.

import {
  assertEquals,
  assertRejects,
  assertStrictEquals,
  assertStringIncludes,
} from "@std/assert";
import { sleep } from "../future/mod.ts";
import { taskScope } from "../task/mod.ts";
import { withVirtualTime } from "../testing/mod.ts";
import { eventsOf, Instant, Manual } from "../tests/_services.ts";
import { boom, captureErrors, never, throwBoom } from "../tests/_support.ts";
import { abortAfter } from "../tests/_tasks.ts";
import {
  AbstractIdleService,
  AbstractScheduledService,
  createService,
  type CreateServiceOptions,
  healthHandler,
  healthStatus,
  runServices,
  type RunServicesOptions,
  type Service,
  ServiceManager,
  supervise,
  TimeoutError,
} from "./mod.ts";

/** For a test that ends on purpose while its services are at work, or stuck. */
const leavingServices: typeof withVirtualTime = (test) =>
  withVirtualTime(test, { allowPending: true });

const throwLater = () => sleep(10).then(throwBoom);

/** By default, its `run` throws after 10 ms and its clean-up hangs. */
const newPool = (options: CreateServiceOptions = {}) =>
  createService({
    name: "pool",
    start: ({ defer }) => defer(options.stop ? () => {} : never),
    run: throwLater,
    ...options,
  });

const run = (manager: ServiceManager, options: RunServicesOptions = {}) =>
  runServices(manager, { signals: [], stopTimeout: 100, ...options });

Deno.test("a service is not ready once its work is over, although it is still RUNNING", async () => {
  class Sweeper extends AbstractScheduledService {
    protected runOneIteration = throwBoom;
    protected override shutDown = never;
  }
  class Link extends AbstractIdleService {
    protected startUp() {
      sleep(10).then(() => this.notifyFailed(boom));
    }
    protected shutDown = never;
  }
  const factories = [
    newPool,
    () => newPool({ run: () => sleep(10) }),
    () => new Sweeper({ fixedDelay: 10 }),
    () => new Link(),
    // No restart will follow these.
    () => supervise(newPool, { maxRestarts: 0 }),
    () => supervise(() => newPool({ run: () => sleep(10) })),
  ];
  for (const factory of factories) {
    await leavingServices(async () => {
      const service = factory();
      const events = eventsOf(service);
      const manager = new ServiceManager([service]).startAsync();
      await sleep(9);
      assertEquals(healthStatus(manager).ready, true);
      await sleep(2);
      assertEquals(healthStatus(manager), {
        ready: false,
        live: true,
        draining: false,
        services: [{ name: service.name, state: "RUNNING" }],
      });
      const probe = new Request("http://localhost/readyz");
      assertEquals(healthHandler(manager)(probe).status, 503);
      assertEquals(events, ["starting", "running"]);
    });
  }
});

Deno.test("a supervised service stays ready, and is restarting from the moment that its instance throws", async () => {
  const factory = () => newPool({ stop: () => sleep(50) });
  const options = { name: "pool", jitter: 0 };
  const nested = () => supervise(factory, { maxRestarts: 0 });
  for (const make of [factory, nested]) {
    await leavingServices(async (clock) => {
      using _ = captureErrors();
      const manager = new ServiceManager([supervise(make, options)]);
      manager.startAsync();
      const seen = [];
      for (const time of [9, 11, 61, 161]) {
        await sleep(time - clock.now());
        const { ready, services } = healthStatus(manager);
        seen.push([ready, services[0]!.restarting]);
      }
      assertEquals(seen, [
        [true, undefined],
        [true, true],
        [true, true],
        [true, undefined],
      ]);
    });
  }
});

Deno.test("a wait that times out on a service that has thrown has that error as its cause", async () => {
  const timeout = 50;
  const failsToStart = () =>
    newPool({ start: ({ defer }) => (defer(never), throwLater()) });
  const managed = (service: Service) =>
    new ServiceManager([new Instant(), service]).startAsync();
  const waits = [
    () => newPool().startAsync().awaitTerminated({ timeout }),
    () => supervise(newPool).startAsync().awaitTerminated({ timeout }),
    () => managed(newPool()).awaitStopped({ timeout }),
    () => failsToStart().startAsync().awaitRunning({ timeout }),
    () => managed(failsToStart()).awaitHealthy({ timeout }),
  ];
  for (const wait of waits) {
    await leavingServices(async () => {
      const error = await assertRejects(wait, TimeoutError, "Error: boom");
      assertStrictEquals(error.cause, boom);
    });
  }
  // A future's own timeout knows nothing of services, but shows its description.
  await leavingServices(async () => {
    const pool = newPool({ run: throwBoom }).startAsync();
    await sleep(1);
    await assertRejects(
      () => pool.stop().get({ timeout }),
      TimeoutError,
      "Error: boom",
    );
  });
  await withVirtualTime(async () => {
    const healthy = () => managed(createService()).awaitStopped({ timeout });
    assertEquals("cause" in await assertRejects(healthy, TimeoutError), false);
  });
});

Deno.test("runServices() gives the error of a service that never ends, and reports any other", async () => {
  await withVirtualTime(async () => {
    using errors = captureErrors();
    const other = new Error("other");
    const manager = new ServiceManager([
      newPool(),
      newPool({ name: "cache", run: () => Promise.reject(other) }),
    ]);
    const { error, exitCode } = await run(manager, { signal: abortAfter(20) });
    assertStringIncludes(`${error}`, '"pool" has thrown Error: boom');
    assertEquals([exitCode, (error as Error).cause, errors.list], [1, boom, [
      other,
    ]]);
  });
  await withVirtualTime(async () => {
    using errors = captureErrors();
    const pool = newPool({ start: ({ defer }) => (defer(never), throwBoom()) });
    const result = await run(new ServiceManager([pool]), { startTimeout: 20 });
    const late = (result.error as Error).cause as Error;
    assertStringIncludes(late.message, "pool [STARTING] to start");
    assertEquals([late.cause, errors.list], [boom, []]);
  });
});

Deno.test("the timers of services that runServices() has given up on are no leak in a test", async () => {
  class Sweeper extends AbstractScheduledService {
    protected runOneIteration() {}
  }
  class Link extends AbstractIdleService {
    protected startUp() {}
    protected shutDown = never;
    drop = () => this.notifyFailed(boom);
  }
  const stuckCall: CreateServiceOptions["run"] = ({ signal }) =>
    taskScope(never, { signal });
  const factories = [
    () => createService({ stop: never, stopTimeout: 5000 }),
    () => createService({ run: stuckCall }),
    // Here it is the service that gives up.
    () => createService({ run: stuckCall, stopTimeout: 5 }),
    () => supervise(newPool),
    () => {
      const link = new Link();
      sleep(10).then(link.drop);
      return link;
    },
  ];
  for (const factory of factories) {
    await withVirtualTime(async () => {
      using _ = captureErrors();
      // The sweeper is not asked to stop while its dependent is stuck.
      const [stuck, sweeper] = [factory(), new Sweeper({ fixedRate: 30 })];
      const manager = new ServiceManager([stuck, sweeper], {
        dependencies: [[stuck, [sweeper]]],
      });
      const { exitCode } = await run(manager, { signal: abortAfter(20) });
      assertEquals(exitCode, 1);
    });
  }
});

Deno.test("a test's own timer is still a leak after runServices() has given up, and so is a stopped service's", async () => {
  const leaks = (options: CreateServiceOptions, alongside: () => unknown) =>
    withVirtualTime(async () => {
      const manager = new ServiceManager([createService(options)]);
      const result = run(manager, { signal: abortAfter(20) });
      alongside();
      await result;
    });
  const forget = () => void sleep(777);
  const message = "timers pending: sleep(777 ms). ";
  await assertRejects(() => leaks({ stop: never }, forget), Error, message);
  await assertRejects(() => leaks({ start: forget }, () => {}), Error, message);
});

Deno.test("disposal does not wait again for what runServices() has given up on", () =>
  withVirtualTime(async (clock) => {
    const db = createService({ stop: () => sleep(7) });
    {
      await using _ = db;
      await using web = createService({ stop: never });
      await using manager = new ServiceManager([web, db], {
        dependencies: [[web, [db]]],
      });
      const { exitCode } = await run(manager, { signal: abortAfter(20) });
      assertEquals([exitCode, clock.now()], [1, 120]);
    }
    // The database had not been asked to stop, so its own disposal still waits.
    assertEquals([db.state(), clock.now()], ["TERMINATED", 127]);
  }));

Deno.test("supervise() counts only an instance's work towards resetAfter", async () => {
  class SlowToFail extends Manual {
    override doStart() {
      this.started();
      sleep(0).then(() => this.stopAsync());
    }
    override doStop() {
      sleep(60_000).then(() => this.failed(boom));
    }
  }
  const working = (ms: number) => () =>
    newPool({
      run: () => sleep(ms).then(throwBoom),
      stop: () => sleep(60_000),
      stopTimeout: Infinity,
    });
  const cases: [() => Service, boolean][] = [
    [working(0), false],
    [working(59_999), false],
    [() => supervise(working(0), { maxRestarts: 0 }), false],
    [() => new SlowToFail(), false],
    [working(60_000), true],
  ];
  for (const [factory, isReset] of cases) {
    await leavingServices(async () => {
      using _ = captureErrors();
      let count = 0;
      const supervisor = supervise(() => (count++, factory()), {
        maxRestarts: 2,
      }).startAsync();
      await sleep({ hours: 1 });
      assertEquals(
        [supervisor.state(), count === 3],
        isReset ? ["RUNNING", false] : ["FAILED", true],
      );
    });
  }
});
