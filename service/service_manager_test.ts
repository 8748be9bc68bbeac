import {
  assert,
  assertEquals,
  assertRejects,
  assertStrictEquals,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { FakeScheduledExecutor } from "../testing/mod.ts";
import { Instant, Manual, slowService } from "../tests/_services.ts";
import {
  bad,
  boom,
  captureErrors,
  flush,
  reasonOf,
  throwBoom,
} from "../tests/_support.ts";
import {
  createService,
  IllegalStateError,
  type Service,
  ServiceManager,
  TimeoutError,
} from "./mod.ts";

const named = (times: ReadonlyMap<Service, number>) =>
  [...times].map(([{ name }, ms]) => `${name} ${ms}`);

Deno.test("ServiceManager starts and stops its services together, and times them", async () => {
  const scheduler = new FakeScheduledExecutor({ now: 1000 });
  const services = [
    slowService("a", scheduler, 30, 1),
    slowService("b", scheduler, 10, 2),
  ];
  const manager = new ServiceManager(services, { scheduler });
  const log: string[] = [];
  manager.addListener({
    healthy: () => log.push(`healthy ${scheduler.now()}`),
    stopped: () => log.push(`stopped ${scheduler.now()}`),
  });
  manager.startAsync();
  await scheduler.tickAsync(10);
  const snapshot = manager.servicesByState();
  assertEquals([manager.isHealthy(), named(manager.startupTimes())], [false, [
    "b 10",
  ]]);
  assertEquals(`${manager}`, "ServiceManager(a [STARTING], b [RUNNING])");

  await scheduler.run(manager.awaitHealthy());
  assert(manager.isHealthy());
  await scheduler.run(() => manager[Symbol.asyncDispose]());
  assertEquals(log, ["healthy 1030", "stopped 1032"]);
  assertEquals(
    [named(manager.startupTimes()), named(manager.shutdownTimes())],
    [["b 10", "a 30"], ["a 1", "b 2"]],
  );
  assertEquals(
    [...snapshot].map(([state, group]) => `${state} ${group.size}`),
    [
      "NEW 0",
      "STARTING 1",
      "RUNNING 1",
      "STOPPING 0",
      "TERMINATED 0",
      "FAILED 0",
    ],
  );
});

Deno.test("ServiceManager counts the synchronous part of a hook", async () => {
  const scheduler = new FakeScheduledExecutor();
  const service = new Manual({ name: "a" });
  service.doStart = () => (scheduler.tick(7), service.started());
  service.doStop = () => (scheduler.tick(3), service.stopped());
  const manager = new ServiceManager([service], { scheduler });
  await manager.startAsync().stopAsync().awaitStopped();
  assertEquals(
    [named(manager.startupTimes()), named(manager.shutdownTimes())],
    [["a 7"], ["a 3"]],
  );
});

Deno.test("ServiceManager is right when its services are started by hand", () => {
  const services = [new Instant({ name: "a" }), new Instant({ name: "b" })];
  const manager = new ServiceManager(services, {
    scheduler: new FakeScheduledExecutor(),
  });
  const healthy = manager.awaitHealthy();
  services[0]!.startAsync();
  assertThrows(() => manager.startAsync(), IllegalStateError, "a [RUNNING]");
  services[1]!.startAsync();
  assertEquals([healthy.peek().status, named(manager.startupTimes())], [
    "fulfilled",
    ["a 0", "b 0"],
  ]);
  services[0]!.stopAsync();
  assertStringIncludes(
    reasonOf(manager.awaitHealthy()).message,
    "a [TERMINATED]",
  );
});

Deno.test("ServiceManager with no services is healthy once started", () => {
  const manager = new ServiceManager([]);
  assertEquals([manager.isHealthy(), `${manager.awaitHealthy()}`], [
    false,
    "Future [pending: the manager to start]",
  ]);
  assertEquals(
    [manager.startAsync().isHealthy(), manager.startupTimes().size],
    [true, 0],
  );
  assertEquals([
    manager.stopAsync().isHealthy(),
    manager.awaitStopped().isDone(),
  ], [false, true]);
  assertStringIncludes(
    reasonOf(manager.awaitHealthy()).message,
    "it was stopped",
  );
});

Deno.test("ServiceManager refuses duplicates and services that are not NEW", () => {
  const service = new Manual({ name: "db" });
  assertThrows(
    () => new ServiceManager([service, service]),
    TypeError,
    '"db" is given twice',
  );
  assertThrows(
    () => new ServiceManager([service.startAsync()]),
    TypeError,
    '"db" is STARTING',
  );
  assertThrows(() => new ServiceManager([bad({})]), TypeError, "not a Service");
  assertThrows(
    () => new ServiceManager(bad(service)),
    TypeError,
    "not iterable",
  );
});

Deno.test("the health error has the failed service's name and its very error", async () => {
  using errors = captureErrors();
  const failing = new Manual({ name: "db" });
  failing.doStart = throwBoom;
  for (const db of [createService({ name: "db", start: throwBoom }), failing]) {
    await using manager = new ServiceManager([
      createService(),
      db,
      createService(),
    ]);
    const error = await assertRejects(
      () => manager.startAsync().awaitHealthy(),
      IllegalStateError,
      "db [FAILED]",
    );
    assertStrictEquals(error.cause, boom);
  }
  assertEquals(errors.list, []);
});

Deno.test("a failure that the manager has nobody to tell goes to the error handler", async () => {
  using errors = captureErrors();
  const services = [new Instant(), new Instant()];
  const manager = new ServiceManager(services).startAsync();
  const stopped = manager.awaitStopped();
  services[0]!.failed("untold");
  manager.addListener({ failure() {} });
  services[1]!.failed("told");
  await stopped;
  await flush();
  assertEquals([errors.list, reasonOf(manager.awaitHealthy()).cause], [[
    "untold",
  ], "untold"]);
});

Deno.test("a failure listener can stop the manager", async () => {
  const manager = new ServiceManager([
    createService({ name: "db", start: throwBoom }),
    new Instant(),
  ]);
  const log: string[] = [];
  manager.addListener({
    failure({ name }) {
      manager.stopAsync();
      log.push(`failure ${name}`);
    },
    stopped: () => log.push("stopped"),
  });
  const waits = [manager.awaitHealthy(), manager.awaitStopped()];
  manager.startAsync();
  assertEquals((await Promise.allSettled(waits)).map(({ status }) => status), [
    "rejected",
    "fulfilled",
  ]);
  assertEquals(log, ["failure db", "stopped"]);
});

Deno.test("the manager's timeouts name the late services", async () => {
  const scheduler = new FakeScheduledExecutor();
  const services = [
    slowService("a", scheduler, 0, 1),
    slowService("stuck", scheduler, 9, Infinity),
    slowService("c", scheduler, 0, 2),
  ];
  const manager = new ServiceManager(services, { scheduler }).startAsync();
  await assertRejects(
    () => scheduler.run(manager.awaitHealthy({ timeout: 5 })),
    TimeoutError,
    "for stuck [STARTING] to start",
  );
  await assertRejects(
    () => scheduler.run(manager.stopAsync().awaitStopped({ timeout: 50 })),
    TimeoutError,
    "for stuck [STOPPING] to stop",
  );
  assertEquals(named(manager.shutdownTimes()), ["a 1", "c 2"]);
});

Deno.test("the manager goes on past a service whose own startAsync throws", () => {
  using errors = captureErrors();
  const [broken, sound] = [new Instant(), new Instant()];
  broken.startAsync = throwBoom;
  new ServiceManager([broken, sound]).startAsync();
  assertEquals([errors.list, sound.state()], [[boom], "RUNNING"]);
});

Deno.test("an empty manager that is started twice does not name its placeholder", () => {
  const manager = new ServiceManager([]).startAsync();
  assertEquals(
    assertThrows(() => manager.startAsync(), IllegalStateError).message,
    "Cannot start the manager: it has been started or stopped before",
  );
});
