import {
  assertEquals,
  assertInstanceOf,
  assertRejects,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import { sleep } from "../future/mod.ts";
import { withVirtualTime } from "../testing/mod.ts";
import {
  bad,
  boom,
  captureErrors,
  never,
  throwBoom,
} from "../tests/_support.ts";
import {
  AbstractIdleService,
  createService,
  type CreateServiceOptions,
  ServiceManager,
  TimeoutError,
} from "./mod.ts";

Deno.test("past its own stopTimeout a service is FAILED, and what it needs is stopped", () =>
  withVirtualTime(async (clock) => {
    using errors = captureErrors();
    class Web extends AbstractIdleService {
      protected startUp() {}
      protected shutDown = never;
    }
    const [db, web] = [
      createService(),
      new Web({ stopTimeout: { seconds: 2 } }),
    ];
    const manager = new ServiceManager([db, web], {
      dependencies: [[web, [db]]],
    });
    await manager.startAsync().awaitHealthy();
    await manager.stopAsync().awaitStopped();
    assertEquals([db.state(), web.state(), clock.now()], [
      "TERMINATED",
      "FAILED",
      2000,
    ]);
    assertEquals(errors.list, [web.failureCause()]);
  }));

Deno.test("stopTimeout names the late step", async () => {
  const flush = () => never();
  const cases: [CreateServiceOptions, string][] = [
    [{ start: never }, "start hook"],
    [{ run: never }, "run hook"],
    [{ stop: never }, "stop hook"],
    [{ start: ({ defer }) => defer(flush) }, "clean-up flush"],
  ];
  for (const [hooks, step] of cases) {
    await withVirtualTime(async () => {
      const service = createService({ ...hooks, name: "db", stopTimeout: 5 })
        .startAsync();
      await sleep(100);
      await assertRejects(
        () => service.stop(),
        TimeoutError,
        `after 5 ms: waiting for the ${step} of service "db"`,
      );
    });
  }
});

Deno.test("the steps after a late one still run, and their errors are reported", () =>
  withVirtualTime(async () => {
    using errors = captureErrors();
    const log: string[] = [];
    const service = createService({
      stopTimeout: 5,
      start: ({ defer }) => (defer(() => log.push("clean-up")), sleep(50)),
      run: () => log.push("run"),
      stop: throwBoom,
    });
    await assertRejects(() => service.startAsync().stop(), TimeoutError);
    await sleep(100);
    assertEquals([service.state(), log, errors.list], ["FAILED", ["clean-up"], [
      boom,
    ]]);
  }));

Deno.test("stopTimeout also bounds the stop after a failure, which is its cause", () =>
  withVirtualTime(async () => {
    const service = createService({
      stopTimeout: 5,
      run: throwBoom,
      stop: never,
    });
    await assertRejects(() => service.startAsync().awaitTerminated());
    const failure = service.failureCause();
    assertInstanceOf(failure, TimeoutError);
    assertStrictEquals(failure.cause, boom);
  }));

Deno.test("a stop in time leaves no timer, and a bad stopTimeout is refused", () =>
  withVirtualTime(async (clock) => {
    const service = createService({ stopTimeout: 5, stop: () => sleep(4) });
    await service.start();
    assertEquals([await service.stop(), clock.pendingCount], ["TERMINATED", 0]);
    assertThrows(
      () => createService({ stopTimeout: -1 }),
      RangeError,
      "stopTimeout: -1",
    );
    assertThrows(
      () => createService({ scheduler: bad({}) }),
      TypeError,
      "scheduler",
    );
  }));

Deno.test("a client's way of saying aborted is a failure only before the signal has aborted", async () => {
  const canceled = Object.assign(new Error(), {
    name: "CanceledError",
    code: "ERR_CANCELED",
  });
  const stopped = createService({
    run: ({ signal }) =>
      new Promise((_, reject) => signal.onabort = () => reject(canceled)),
  });
  await stopped.start();
  assertEquals(await stopped.stop(), "TERMINATED");
  const failing = createService({ start: () => Promise.reject(canceled) });
  assertStrictEquals(await assertRejects(() => failing.start()), canceled);
});

Deno.test("the default error handler names the service that failed", async () => {
  const [printed, original] = [[] as unknown[][], console.error];
  console.error = (...args) => printed.push(args);
  try {
    createService({ name: "db", start: throwBoom }).startAsync();
    await sleep(1);
  } finally {
    console.error = original;
  }
  assertEquals(printed, [["%s:", 'In service "db"', boom]]);
});
