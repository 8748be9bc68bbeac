// A service, and each iteration of one, owns the calls that are given its signal.

import {
  assertEquals,
  assertInstanceOf,
  assertRejects,
  assertStrictEquals,
} from "@std/assert";
import {
  AbstractScheduledService,
  ConcurrencyLimiter,
  createService,
  type CreateServiceOptions,
  forEachConcurrent,
  retry,
  type ScheduledServiceOptions,
  type ServiceContext,
  SimpleTimeLimiter,
  sleep,
  supervise,
  type TaskContext,
  taskScope,
  TimeoutError,
  watchTasks,
} from "../mod.ts";
import { eventsOf } from "../tests/_services.ts";
import { boom, never, throwBoom } from "../tests/_support.ts";
import { type Bench, taskTest } from "../tests/_tasks.ts";

type Work = (context: TaskContext) => Promise<unknown>;

const limiter = new SimpleTimeLimiter();
const CALLS: Record<string, (work: Work, signal: AbortSignal) => unknown> = {
  callWithTimeout: (work, signal) =>
    limiter.callWithTimeout(work, { hours: 1 }, { signal }),
  retry: (work, signal) => retry(work, { signal }),
  forEachConcurrent: (work, signal) =>
    forEachConcurrent([1], (_, context) => work(context), {
      signal,
      concurrency: 1,
    }),
  taskScope: (work, signal) => taskScope(work, { signal }),
  "a limiter's run": (work, signal) =>
    new ConcurrencyLimiter(1).run(work, { signal }),
};

/** A service that logs its `stop` hook. */
const newDb = ({ log, clock }: Bench, options: CreateServiceOptions) =>
  createService({
    name: "db",
    stop: () => log.push(`stop@${clock.now()}`),
    ...options,
  });

/** A scheduled service that logs its `stop` hook. Its first iteration is at 0. */
function newSweeper(
  { log, clock }: Bench,
  iterate: (context: ServiceContext) => unknown,
  options: ScheduledServiceOptions = {},
) {
  return new class Sweeper extends AbstractScheduledService {
    protected runOneIteration = iterate;
    protected override shutDown = () => log.push(`stop@${clock.now()}`);
  }({ fixedDelay: 1000, initialDelay: 0, ...options });
}

const leftBehind = (name: string, grace = 10_000) =>
  `TimeoutError: Timed out after ${grace} ms: waiting for ${name} to stop; left behind`;

for (const [name, call] of Object.entries(CALLS)) {
  const hosts = {
    "that run awaits": (bench: Bench, work: Work) =>
      newDb(bench, { run: ({ signal }) => call(work, signal) }),
    "that start leaves running": (bench: Bench, work: Work) =>
      newDb(bench, { start: ({ signal }) => void call(work, signal) }),
    "that an iteration leaves running": (bench: Bench, work: Work) =>
      newSweeper(bench, ({ signal }) => void call(work, signal)),
  };
  for (const [where, host] of Object.entries(hosts)) {
    taskTest(
      `a stop waits for the rollback of ${name} ${where}`,
      async (bench) => {
        const service = host(bench, bench.worker("rollback", Infinity, 50));
        await service.start();
        await sleep(10);
        assertEquals(await service.stop(), "TERMINATED");
        assertEquals(bench.log, ["rollback@60", "stop@60"]);
      },
    );

    taskTest(
      `a stop leaves behind ${name} ${where}, if it ignores its signal`,
      async (bench) => {
        const stuck = () => never();
        const service = host(bench, stuck);
        await service.start();
        await sleep(10);
        assertEquals(await service.stop(), "TERMINATED");
        assertEquals(bench.log, ["stop@10010"]);
        const [report, ...others] = bench.reported.splice(0);
        assertInstanceOf(report, TimeoutError);
        assertEquals([report.message.endsWith("left behind"), others], [
          true,
          [],
        ]);
      },
    );
  }
}

taskTest(
  "a service that ends or fails by itself stops its calls, and waits for them",
  async (bench) => {
    const background = ({ signal, defer }: ServiceContext) => {
      defer(() => bench.log.push("close"));
      retry(bench.worker("rollback", Infinity, 50), { signal });
    };
    const cases: [CreateServiceOptions, string][] = [
      [{ run: background }, "TERMINATED"],
      [{ start: background, run: throwBoom }, "FAILED"],
      [{ start: (context) => (background(context), throwBoom()) }, "FAILED"],
    ];
    for (const [hooks, state] of cases) {
      const service = createService(hooks);
      const rollback = `rollback@${bench.clock.now() + 50}`;
      await service.startAsync().awaitTerminated().catch(() => {});
      assertEquals(service.state(), state);
      assertEquals(bench.log.splice(0), [rollback, "close"]);
    }
  },
);

taskTest(
  "each call has its own grace, and a drain of 20 s has none",
  async (bench) => {
    const { worker, log, reported } = bench;
    const service = newDb(bench, {
      run({ signal }) {
        retry(never, { signal, label: "short", grace: 5 });
        retry(never, { signal, label: "abandoned", abandon: true });
        retry(worker("long", Infinity, 15_000), { signal, grace: 16_000 });
        return forEachConcurrent(
          [1],
          (_, context) => worker("drained", 20_000)(context),
          { drain: signal, concurrency: 1 },
        );
      },
    });
    await service.start();
    assertEquals(await service.stop(), "TERMINATED");
    assertEquals(log, ["long@15000", "drained@20000", "stop@20000"]);
    assertEquals(reported.splice(0).map(String), [
      leftBehind("short (attempt 1)", 5),
    ]);
  },
);

taskTest(
  "a stop does not cancel the future that a hook or an iteration returned",
  async (bench) => {
    const services = [
      newDb(bench, { run: () => sleep(60_000) }),
      newSweeper(bench, () => sleep(60_000)),
    ];
    await Promise.all(services.map((service) => service.start()));
    await sleep(1);
    await Promise.all(services.map((service) => service.stop()));
    assertEquals(bench.log, ["stop@60000", "stop@60000"]);
  },
);

taskTest(
  "a rollback that fails during a stop goes to the error handler",
  async (bench) => {
    const rollBack = ({ signal }: TaskContext) =>
      sleep(Infinity, { signal }).catch(throwBoom);
    const service = newDb(bench, {
      run: (context) => retry(rollBack, context),
    });
    await service.start();
    assertEquals(await service.stop(), "TERMINATED");
    assertEquals(bench.reported.splice(0), [boom]);
  },
);

taskTest(
  "stopTimeout names the calls that are late, and the clean-ups still wait for them",
  async (bench) => {
    const service = newDb(bench, {
      stopTimeout: 5,
      start({ signal }) {
        taskScope(bench.worker("save", Infinity, 50), {
          signal,
          label: "save",
        });
      },
    });
    await service.start();
    await assertRejects(
      () => service.stop(),
      TimeoutError,
      'waiting for the calls (save) of service "db"',
    );
    await sleep(100);
    assertEquals(bench.log, ["save@50", "stop@50"]);
  },
);

taskTest(
  "the next iteration waits for the calls of the last, and a failure stops them",
  async (bench) => {
    let count = 0;
    const service = newSweeper(bench, ({ signal }) => {
      retry(bench.worker(`call ${++count}`, 100, 5), { signal });
      if (count === 2) throw boom;
    }, { fixedDelay: 10, onError: "continue" });
    await service.start();
    await sleep(240);
    await service.stop();
    assertEquals(bench.log, [
      "call 1@105",
      "call 2@120",
      "call 3@235",
      "stop@240",
    ]);
    assertEquals(bench.reported.splice(0), [boom]);
  },
);

for (const onError of ["fail", "continue"] as const) {
  for (const stopAt of [1, 10]) {
    const when = `onError is "${onError}" and the stop is at ${stopAt} ms`;
    const options = { iterationTimeout: 5, onError };

    taskTest(
      `a stop waits for the rollback of an iteration past its timeout, if ${when}`,
      async (bench) => {
        const rollBack = bench.worker("rollback", Infinity, 50);
        const service = newSweeper(bench, rollBack, options);
        eventsOf(service);
        await service.start();
        await sleep(stopAt);
        await service.stop().catch(() => {});
        const end = Math.min(stopAt, 5) + 50;
        assertEquals(bench.log, [`rollback@${end}`, `stop@${end}`]);
        const errors = onError === "fail"
          ? [service.failureCause()]
          : bench.reported.splice(0);
        assertEquals(errors.map(String), [
          "TimeoutError: Timed out after 5 ms: waiting for an iteration of Sweeper",
        ]);
      },
    );

    taskTest(
      `a stop leaves behind a stuck iteration past its timeout, if ${when}`,
      async (bench) => {
        const service = newSweeper(bench, never, options);
        eventsOf(service);
        await service.start();
        await sleep(stopAt);
        await service.stop().catch(() => {});
        const graceStart = onError === "fail" ? 5 : Math.max(stopAt, 5);
        assertEquals(bench.log, [`stop@${graceStart + 10_000}`]);
        assertEquals(
          `${bench.reported.splice(0).at(-1)}`,
          leftBehind("an iteration of Sweeper"),
        );
      },
    );
  }
}

taskTest(
  "a timed-out iteration can roll back after its stuck call has been left behind",
  async (bench) => {
    const service = newSweeper(bench, async ({ signal }) => {
      try {
        await taskScope(never, { signal, label: "query" });
      } finally {
        await bench.worker("rollback", 50)({
          signal: new AbortController().signal,
        });
      }
    }, { iterationTimeout: 5 });
    await assertRejects(() => service.startAsync().awaitTerminated());
    assertEquals(bench.log, ["rollback@10055", "stop@10055"]);
    assertEquals(bench.reported.splice(0).map(String), [leftBehind("query")]);
  },
);

taskTest(
  "a service whose hook has thrown is FAILED within 25 s, and a healthy stop has no limit",
  async ({ clock }) => {
    const hangs = ({ defer }: ServiceContext) => defer(never);
    const cases: CreateServiceOptions[] = [
      { start: hangs, run: throwBoom },
      { start: (context) => (hangs(context), throwBoom()) },
      { start: hangs, run() {}, stop: throwBoom },
    ];
    for (const hooks of cases) {
      const began = clock.now();
      const service = createService(hooks);
      await assertRejects(() => service.startAsync().awaitTerminated());
      const failure = service.failureCause();
      assertInstanceOf(failure, TimeoutError);
      assertStrictEquals(failure.cause, boom);
      assertEquals(clock.now() - began, 25_000);
    }

    const stop = () => sleep({ days: 1 });
    const healthy = createService({ stop });
    await healthy.start();
    assertEquals(await healthy.stop(), "TERMINATED");
    const patient = createService({
      run: throwBoom,
      stop,
      stopTimeout: Infinity,
    });
    await assertRejects(() => patient.startAsync().awaitTerminated());
    assertStrictEquals(patient.failureCause(), boom);
  },
);

taskTest(
  "a stream's premature close fails a service or an iteration, unless the abort's reason is beside it",
  async (bench) => {
    const closed = Object.assign(new Error("Premature close"), {
      code: "ERR_STREAM_PREMATURE_CLOSE",
    });
    const upload = () => sleep(50).then(() => Promise.reject(closed));
    const cases: [(context: ServiceContext) => unknown, string][] = [
      [
        ({ signal }) =>
          forEachConcurrent([1], upload, { drain: signal, concurrency: 1 }),
        "FAILED",
      ],
      [
        ({ signal }) =>
          sleep(Infinity, { signal }).catch((reason) => {
            throw new AggregateError([reason, closed]);
          }),
        "TERMINATED",
      ],
    ];
    for (const [run, state] of cases) {
      for (const service of [newDb(bench, { run }), newSweeper(bench, run)]) {
        await service.start();
        await sleep(1);
        await service.stop().catch(() => {});
        assertEquals(service.state(), state);
      }
    }
  },
);

taskTest(
  "watchTasks() shows a service above its work, and reports how it ended",
  async (bench) => {
    const reports: string[] = [];
    using watch = watchTasks(({ kind, label, outcome }) =>
      reports.push(`${kind} ${label} ${outcome}`)
    );
    const query = (context: TaskContext) =>
      taskScope(bench.worker("query"), { ...context, label: "query" });
    const db = supervise(() =>
      newDb(bench, { run: query, stop: () => sleep(5) })
    );
    const sweeper = newSweeper(
      bench,
      (context) => query(context).catch(throwBoom),
    );
    await Promise.all([db.start(), sweeper.start()]);
    await sleep(1);
    assertEquals(`${watch}`.split("\n"), [
      "1 × db  running, 1 ms",
      "  1 × query  running, 1 ms",
      "1 × Sweeper  running, 1 ms",
      "  1 × an iteration of Sweeper  running, 1 ms",
      "    1 × query  running, 1 ms",
    ]);
    await assertRejects(() => sweeper.stop(), Error, "boom");
    db.stopAsync();
    await sleep(1);
    assertEquals(`${watch}`, "1 × db  stopping, waiting for a clean-up, 2 ms");
    await db.stop();
    assertEquals(watch.snapshot(), []);
    assertEquals(reports.filter((line) => line.startsWith("service")), [
      "service Sweeper failed",
      "service db succeeded",
    ]);
  },
);
