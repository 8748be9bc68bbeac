import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertRejects,
  assertStrictEquals,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { getDone } from "../future/mod.ts";
import { FakeScheduledExecutor } from "../testing/mod.ts";
import { eventsOf, Instant, Manual } from "../tests/_services.ts";
import {
  bad,
  boom,
  captureErrors,
  flush,
  QueueExecutor,
  reasonOf,
  refusingExecutor,
  throwBoom,
} from "../tests/_support.ts";
import { ExecutionError, IllegalStateError, TimeoutError } from "./mod.ts";

Deno.test("a failure is reported if its listener's executor refuses to deliver it", async () => {
  using errors = captureErrors();
  const service = new Manual().startAsync();
  const cause = new Error("It broke");
  service.addListener({ failed() {} }, refusingExecutor);
  service.failed(cause);
  await flush();
  assertEquals(errors.list, [boom, cause]);
});

Deno.test("AbstractService goes through its states, once", () => {
  const service = new Manual();
  const events = eventsOf(service);
  const states = [
    () => {},
    () => service.startAsync(),
    () => service.started(),
    () => service.stopAsync().stopAsync(),
    () => service.stopped(),
    () => service.stopAsync(),
  ].map((step) => (step(), service.state() + (service.isRunning() ? "!" : "")));
  assertEquals(states, [
    "NEW",
    "STARTING",
    "RUNNING!",
    "STOPPING",
    "TERMINATED",
    "TERMINATED",
  ]);
  assertEquals(events, [
    "starting",
    "running",
    "stopping<RUNNING",
    "terminated<STOPPING",
  ]);
  assertEquals(service.hooks, ["doStart", "doStop"]);
  assertThrows(
    () => service.startAsync(),
    IllegalStateError,
    'Cannot start service "Manual": state is TERMINATED, not NEW',
  );
  assertThrows(() => service.failureCause(), IllegalStateError);
});

Deno.test("AbstractService takes its name from its options or its class", () => {
  assertEquals(`${new Manual({ name: "db" })}`, "db [NEW]");
  assertEquals(new (class extends Manual {})().name, "Service");
  assertThrows(() => new Manual(bad("db")), TypeError, "options");
  assertThrows(() => new Manual({ name: bad(1) }), TypeError, "name");
});

Deno.test("AbstractService fails if a stop that was put off until startup ended throws", () => {
  const service = new Manual();
  const events = eventsOf(service);
  service.doStop = throwBoom;
  service.startAsync().stopAsync().started();
  assertEquals(events, ["starting", "stopping<STARTING", "failed<STOPPING"]);
  assertEquals(service.hooks, ["doStart", "doCancelStart"]);
  assertStrictEquals(service.failureCause(), boom);
});

Deno.test("AbstractService fails if a hook rejects", async () => {
  const service = new Manual();
  service.doStart = () => Promise.reject(boom);
  assertStrictEquals(await assertRejects(() => service.start()), boom);
});

Deno.test("AbstractService refuses a notification that does not fit its state", () => {
  const service = new Manual();
  eventsOf(service);
  assertThrows(() => service.started(), IllegalStateError, "NEW");
  assertThrows(() => service.stopped(), IllegalStateError, "NEW");
  assertStrictEquals(
    assertThrows(() => service.failed(boom), IllegalStateError).cause,
    boom,
  );
  service.startAsync().started();
  const error = assertThrows(
    () => service.started(),
    IllegalStateError,
    "RUNNING",
  );
  assertStrictEquals(service.failureCause(), error);
});

Deno.test("start() gives the state that its startup ended in, or the failure", async () => {
  const [running, stopping, failing] = [
    new Manual(),
    new Manual(),
    new Manual(),
  ];
  const outcomes = [
    running.start(),
    stopping.start(),
    new Manual().stopAsync().start(),
  ];
  const failure = failing.start();
  running.started();
  stopping.stopAsync();
  failing.failed(boom);
  assertEquals([...outcomes, running.start(), stopping.start()].map(getDone), [
    "RUNNING",
    "STOPPING",
    "TERMINATED",
    "RUNNING",
    "STOPPING",
  ]);
  assertEquals([reasonOf(failure), reasonOf(failing.stop())], [boom, boom]);
  await assertRejects(() => failing.startAndWait(), ExecutionError, "boom");
  await assertRejects(() => failing.stopAndWait(), ExecutionError, "boom");
});

Deno.test("cancelling or timing out a wait has no effect on the service", () => {
  const scheduler = new FakeScheduledExecutor();
  const service = new Manual({ name: "db" });
  service.start().cancel();
  const timed = service.awaitRunning({ timeout: 5, scheduler });
  scheduler.tick(5);
  assertInstanceOf(reasonOf(timed), TimeoutError);
  assertStringIncludes(reasonOf(timed).message, "db [STARTING] to be RUNNING");
  assertStrictEquals(
    reasonOf(service.awaitTerminated({ signal: AbortSignal.abort(boom) })),
    boom,
  );
  assertEquals(service.state(), "STARTING");
  service.started();
  const stop = service.stop();
  assertEquals(`${stop}`, "Future [pending: db [STOPPING] to be TERMINATED]");
  stop.cancel();
  assertEquals(service.hooks, ["doStart", "doStop"]);
});

Deno.test("a wait that cannot succeed fails, with the failure as its cause", () => {
  const service = new Manual().startAsync();
  const waits = [service.awaitRunning(), service.awaitTerminated()];
  service.failed(boom);
  for (const wait of [...waits, service.awaitRunning()]) {
    assertInstanceOf(reasonOf(wait), IllegalStateError);
    assertStrictEquals(reasonOf(wait).cause, boom);
  }
  assertEquals(
    "cause" in reasonOf(new Manual().stopAsync().awaitRunning()),
    false,
  );
});

Deno.test("disposing of a service stops it, and throws only a new failure", async () => {
  const service = new Instant().startAsync();
  await service[Symbol.asyncDispose]();
  assertEquals(service.state(), "TERMINATED");
  const failing = new Instant().startAsync();
  failing.doStop = throwBoom;
  await assertRejects(
    async () => await failing[Symbol.asyncDispose](),
    Error,
    "boom",
  );
  await failing[Symbol.asyncDispose]();
});

Deno.test("a listener that calls back in gets its events in order, one at a time", () => {
  const service = new Instant();
  const log: string[] = [];
  service.addListener({
    running() {
      service.stopAsync();
      log.push("running ends");
    },
    stopping: () => log.push("stopping"),
  });
  const other = eventsOf(service);
  service.startAsync();
  assertEquals(log, ["running ends", "stopping"]);
  assertEquals(other, [
    "starting",
    "running",
    "stopping<RUNNING",
    "terminated<STOPPING",
  ]);
});

Deno.test("a listener gets no event from before it was added or after it was removed", () => {
  const executor = new QueueExecutor();
  const service = new Instant().startAsync();
  const log: string[] = [];
  const listener = {
    running: () => log.push("running"),
    stopping: () => log.push("stopping"),
    terminated: () => log.push("terminated"),
  };
  service.addListener(listener, executor);
  const remove = service.addListener(listener, executor);
  service.stopAsync();
  remove();
  assertEquals(log, []);
  executor.drain();
  assertEquals(log, ["stopping", "terminated"]);
});

Deno.test("a listener's error, or its executor's, goes to the error handler", () => {
  using errors = captureErrors();
  const service = new Instant();
  service.addListener({
    starting: throwBoom,
    running: () => errors.list.push("running"),
  });
  service.addListener({}, refusingExecutor);
  assert(service.startAsync().isRunning());
  assertEquals(errors.list, [boom, "running", boom]);
  assertThrows(
    () => service.addListener({ failed: bad(1) }),
    TypeError,
    "listener.failed",
  );
  assertThrows(
    () => service.addListener(bad(throwBoom)),
    TypeError,
    "listener",
  );
});

Deno.test("a failure goes to the error handler only if nobody takes it", async () => {
  const executor = new QueueExecutor();
  const cases: [(service: Manual) => unknown, unknown[]][] = [
    [() => {}, [boom]],
    [(service) => service.addListener({ running() {} }), [boom]],
    [(service) => service.awaitTerminated().cancel(), [boom]],
    [(service) => service.addListener({ failed() {} }), []],
    [(service) => service.addListener({ failed() {} }, executor), []],
    [(service) => service.awaitTerminated().catch(() => {}), []],
  ];
  for (const [prepare, expected] of cases) {
    using errors = captureErrors();
    const service = new Manual().startAsync();
    prepare(service);
    service.failed(boom);
    await flush();
    assertEquals(errors.list, expected, `${prepare}`);
  }
});

Deno.test("a failure inside startAsync() is taken by a wait that follows the call", async () => {
  using errors = captureErrors();
  const service = new Manual();
  service.doStart = throwBoom;
  await assertRejects(
    () => service.startAsync().awaitRunning(),
    IllegalStateError,
    "boom",
  );
  await flush();
  assertEquals(errors.list, []);
});

Deno.test("a failure is not lost on a wait that an earlier event ended", async () => {
  using errors = captureErrors();
  const service = new Manual();
  service.doStart = () => (service.started(), throwBoom());
  assertEquals(await service.start(), "RUNNING");
  service.failed("second");
  service.failed(boom);
  assertEquals(errors.list, [boom, "second"]);
});
