import { setTimeout as nodeSleep } from "node:timers/promises";
import {
  assertEquals,
  assertRejects,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import { SettableFuture, sleep } from "../future/mod.ts";
import { LACKS } from "../tests/_lacks.ts";
import { eventsOf } from "../tests/_services.ts";
import {
  bad,
  boom,
  captureErrors,
  flush,
  throwBoom,
} from "../tests/_support.ts";
import {
  AbstractExecutionService,
  AbstractIdleService,
  createService,
  type ServiceContext,
} from "./mod.ts";

const untilAborted = ({ signal }: ServiceContext) =>
  sleep(Infinity, { signal });

Deno.test("createService() runs start, run, stop, then the clean-ups in reverse", async () => {
  const log: string[] = [];
  const later = (text: string) => () => flush().then(() => log.push(text));
  const service = createService({
    start({ defer }) {
      defer(() => log.push("first"));
      defer(later("second"));
    },
    run: (context) => untilAborted(context).catch(later("run")),
    stop: later("stop"),
  });
  assertEquals([
    service.name,
    await service.startAndWait(),
    await service.stopAndWait(),
  ], ["Service", "RUNNING", "TERMINATED"]);
  assertEquals(log, ["run", "stop", "second", "first"]);
});

Deno.test("a stop while start waits on its signal cleans up once and never announces RUNNING", async () => {
  const log: string[] = [];
  const service = createService({
    start(context) {
      context.defer(() => log.push("cleanup"));
      return untilAborted(context);
    },
    stop: () => log.push("stop"),
  });
  const events = eventsOf(service);
  await service.startAsync().stopAsync().stop();
  assertEquals([log, events], [["cleanup"], [
    "starting",
    "stopping<STARTING",
    "terminated<STOPPING",
  ]]);
});

Deno.test("a start that succeeds after a stop skips run, but not stop", async () => {
  const gate = new SettableFuture<void>();
  const log: string[] = [];
  const service = createService({
    start: () => gate,
    run: () => log.push("run"),
    stop: () => log.push("stop"),
  });
  const stopped = service.startAsync().stop();
  gate.set();
  assertEquals([await stopped, log], ["TERMINATED", ["stop"]]);
});

Deno.test("a start that fails on B releases A before the wait settles", async () => {
  const log: string[] = [];
  const service = createService({
    start({ defer }) {
      defer(() => flush().then(() => log.push("release A")));
      throw boom;
    },
    stop: () => log.push("stop"),
  });
  assertStrictEquals(await assertRejects(() => service.start()), boom);
  assertEquals(log, ["release A"]);
});

Deno.test("a wait for RUNNING succeeds even if run ends at once", async () => {
  const service = createService({ run() {} });
  const events = eventsOf(service);
  const running = service.awaitRunning();
  await service.startAsync().awaitTerminated();
  await running;
  assertEquals(events, ["starting", "running", "terminated<RUNNING"]);
});

Deno.test("the first error is the cause, and later ones go to the error handler", async () => {
  using errors = captureErrors();
  const service = createService({
    start: ({ defer }) => defer(() => Promise.reject("cleanup")),
    run: () => Promise.reject(undefined),
    stop: throwBoom,
  });
  await assertRejects(() => service.startAsync().awaitTerminated());
  assertEquals([service.failureCause(), errors.list], [undefined, [
    boom,
    "cleanup",
  ]]);
});

Deno.test("a hook that ends by its own aborted signal has not failed", async () => {
  const cases: [(context: ServiceContext) => unknown, string][] = [
    [untilAborted, "TERMINATED"],
    [({ signal }) => sleep(Infinity).cancelOn(signal), "TERMINATED"],
    [(context) => untilAborted(context).get(), "TERMINATED"],
    [
      (context) =>
        untilAborted(context).catch(() =>
          Promise.reject(new DOMException("", "AbortError"))
        ),
      "TERMINATED",
    ],
    [(context) => untilAborted(context).catch(throwBoom), "FAILED"],
    [() => AbortSignal.abort().throwIfAborted(), "FAILED"],
  ];
  if (!LACKS.timerSignals) {
    cases.push([
      ({ signal }) => nodeSleep(1e6, undefined, { signal }),
      "TERMINATED",
    ]);
  }
  for (const [run, expected] of cases) {
    const service = createService({ run });
    eventsOf(service);
    await service.start();
    await flush();
    await service.stop().catch(() => {});
    assertEquals(service.state(), expected, `${run}`);
  }
});

Deno.test("a clean-up can await background work, however the service ends", async () => {
  const service = createService({
    start(context) {
      const background = untilAborted(context).then();
      context.defer(() => background);
    },
    run() {},
  });
  await service.startAsync().awaitTerminated();
  assertEquals(service.state(), "TERMINATED");
});

Deno.test("defer() after the end runs the clean-up at once", async () => {
  using errors = captureErrors();
  let context!: ServiceContext;
  await createService({ run: (given) => context = { ...given } }).startAsync()
    .awaitTerminated();
  context.defer(throwBoom);
  await flush();
  assertEquals([errors.list, context.signal.aborted], [[boom], true]);
  assertThrows(() => context.defer(bad(1)), TypeError, "cleanup");
  assertThrows(() => createService({ run: bad(1) }), TypeError, "run: 1");
});

Deno.test("AbstractIdleService calls startUp and shutDown", async () => {
  class Pool extends AbstractIdleService {
    log: unknown[] = [];
    startUp({ signal }: ServiceContext) {
      this.log.push(signal.aborted);
    }
    shutDown() {
      this.log.push("down");
    }
  }
  const pool = new Pool();
  await pool.start();
  await flush();
  assertEquals([`${pool}`, await pool.stop(), pool.log], [
    "Pool [RUNNING]",
    "TERMINATED",
    [false, "down"],
  ]);
});

Deno.test("AbstractExecutionService ends with its run", async () => {
  class Job extends AbstractExecutionService {
    run() {
      return flush().then(throwBoom);
    }
  }
  const job = new Job();
  const events = eventsOf(job);
  await assertRejects(() => job.startAsync().awaitTerminated(), Error, "boom");
  assertEquals(events, ["starting", "running", "failed<RUNNING"]);
});

Deno.test("a subclass that ends itself by a notification still has its clean-ups run", async () => {
  class Link extends AbstractIdleService {
    log: string[] = [];
    startUp() {}
    shutDown() {
      this.log.push(this.state());
    }
    drop = () => this.notifyFailed(boom);
    close = () => this.notifyStopped();
  }
  const [dropped, early, closed] = [new Link(), new Link(), new Link()];
  assertThrows(dropped.drop, Error, "NEW");
  assertThrows(closed.close, Error, "NEW");
  early.startAsync().drop();
  assertStrictEquals(await assertRejects(() => early.start()), boom);
  await Promise.all([dropped.start(), closed.start()]);
  dropped.drop();
  closed.close();
  await Promise.allSettled([
    dropped.awaitTerminated(),
    closed.awaitTerminated(),
  ]);
  assertEquals(
    [early, dropped, closed].map((link) => `${link.log} ${link.state()}`),
    ["STARTING FAILED", "RUNNING FAILED", "STOPPING TERMINATED"],
  );
});
