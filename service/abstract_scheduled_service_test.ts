import {
  assertEquals,
  assertInstanceOf,
  assertRejects,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import { sleep } from "../future/mod.ts";
import { taskScope, timeLeft } from "../task/mod.ts";
import { FakeScheduledExecutor } from "../testing/mod.ts";
import { eventsOf } from "../tests/_services.ts";
import {
  bad,
  boom,
  captureErrors,
  hangingTask,
  refusingScheduler,
  throwBoom,
} from "../tests/_support.ts";
import {
  AbstractScheduledService,
  type ScheduledServiceOptions,
  type ServiceContext,
  TimeoutError,
} from "./mod.ts";

type Iteration = (
  context: ServiceContext,
  scheduler: FakeScheduledExecutor,
) => unknown;

function setUp(
  options: ScheduledServiceOptions,
  iteration: Iteration = () => {},
) {
  const scheduler = new FakeScheduledExecutor();
  const starts: number[] = [];
  class Job extends AbstractScheduledService {
    runOneIteration(context: ServiceContext) {
      starts.push(scheduler.now());
      return iteration(context, scheduler);
    }
  }
  return { scheduler, starts, job: new Job({ ...options, scheduler }) };
}

const taking = (ms: number): Iteration => (_, scheduler) =>
  sleep(ms, { scheduler }).then();
const untilAborted: Iteration = ({ signal }) => sleep(Infinity, { signal });

Deno.test("AbstractScheduledService follows each kind of schedule", async () => {
  let delay = 0;
  const cases: [ScheduledServiceOptions, number[]][] = [
    [{ fixedRate: 100 }, [100, 200, 300]],
    [{ fixedDelay: 100, initialDelay: 0 }, [0, 110, 220, 330]],
    [{ nextDelay: () => ({ milliseconds: delay += 50 }) }, [50, 160, 320]],
  ];
  for (const [options, expected] of cases) {
    const { scheduler, starts, job } = setUp({
      ...options,
      iterationTimeout: 20,
    }, taking(10));
    await job.start();
    await scheduler.tickAsync(350);
    await job.stop();
    assertEquals([starts, scheduler.pendingCount], [expected, 0]);
  }
});

Deno.test("a failed iteration fails the service, or is only reported", async () => {
  using errors = captureErrors();
  const strict = setUp({ fixedRate: 10 }, throwBoom);
  await assertRejects(() =>
    strict.scheduler.run(strict.job.startAsync().awaitTerminated())
  );
  assertEquals([strict.job.failureCause(), strict.scheduler.pendingCount], [
    boom,
    0,
  ]);

  const { scheduler, job } = setUp(
    { fixedRate: 10, onError: "continue" },
    throwBoom,
  );
  job.startAsync();
  await scheduler.tickAsync(20);
  assertEquals([await job.stop(), errors.list], ["TERMINATED", [boom, boom]]);
});

Deno.test("a stop aborts an iteration that hangs on its signal", async () => {
  const { scheduler, starts, job } = setUp({ fixedRate: 10 }, untilAborted);
  job.startAsync();
  await scheduler.tickAsync(100);
  assertEquals([await job.stop(), starts, scheduler.pendingCount], [
    "TERMINATED",
    [10],
    0,
  ]);
});

Deno.test("a stop waits for an iteration that ignores its signal", async () => {
  const { scheduler, job } = setUp({ fixedDelay: 10 }, taking(50));
  job.startAsync();
  await scheduler.tickAsync(10);
  assertEquals([await scheduler.run(job.stop()), scheduler.now()], [
    "TERMINATED",
    60,
  ]);
});

Deno.test("iterationTimeout aborts an iteration, and fails the service within the grace", async () => {
  using errors = captureErrors();
  const { hang, signal } = hangingTask();
  const { scheduler, job } = setUp(
    { fixedRate: 10, iterationTimeout: 5 },
    (context) => hang(context),
  );
  await assertRejects(
    () => scheduler.run(job.startAsync().awaitTerminated()),
    Error,
    "an iteration of Job",
  );
  assertInstanceOf(job.failureCause(), TimeoutError);
  assertStrictEquals(signal().reason, job.failureCause());
  assertEquals([scheduler.now(), scheduler.pendingCount], [10_015, 0]);
  assertEquals(errors.list.map(String), [
    "TimeoutError: Timed out after 10000 ms: waiting for an iteration of Job to stop; left behind",
  ]);
});

Deno.test("after iterationTimeout, the next iteration still waits for the late one", async () => {
  const cases: [Iteration, number[]][] = [
    [untilAborted, [10, 25, 40, 55]],
    [(_, scheduler) => sleep(30, { scheduler }), [10, 25, 40, 55]],
    [taking(30), [10, 50]],
  ];
  for (const [iteration, expected] of cases) {
    using errors = captureErrors();
    const { scheduler, starts, job } = setUp({
      fixedDelay: 10,
      iterationTimeout: 5,
      onError: "continue",
    }, iteration);
    job.startAsync();
    await scheduler.tickAsync(60);
    const state = await scheduler.run(job.stop());
    assertEquals([state, starts, errors.list.length], [
      "TERMINATED",
      expected,
      expected.length,
    ]);
  }
});

Deno.test("a nextDelay that gives a bad delay fails the service", async () => {
  const delays = [10, NaN];
  const { scheduler, job } = setUp({
    nextDelay: () => delays.shift()!,
    onError: "continue",
  });
  await assertRejects(
    () => scheduler.run(job.startAsync().awaitTerminated()),
    Error,
    "nextDelay(): NaN",
  );
});

Deno.test("AbstractScheduledService refuses a bad schedule", () => {
  assertThrows(() => setUp({}), TypeError, "not none");
  assertThrows(
    () => setUp({ fixedRate: 1, fixedDelay: 1 }),
    TypeError,
    "not fixedRate and fixedDelay",
  );
  assertThrows(() => setUp({ fixedRate: 0 }), RangeError, "fixedRate: 0");
  assertThrows(() => setUp({ nextDelay: bad(5) }), TypeError, "nextDelay: 5");
  assertThrows(
    () => setUp({ fixedRate: 1, onError: bad("skip") }),
    TypeError,
    'onError: "skip"',
  );
  assertThrows(
    () => setUp({ fixedRate: 1, iterationTimeout: 0 }),
    RangeError,
    "iterationTimeout",
  );
});

class Recording extends AbstractScheduledService {
  log: unknown[] = [];
  protected runOneIteration({ signal }: ServiceContext) {
    this.log.push(timeLeft(signal));
  }
  protected override shutDown() {
    this.log.push("shutDown");
  }
}

Deno.test("a nextDelay that is a little late runs the iteration at once", async () => {
  const scheduler = new FakeScheduledExecutor();
  const delays = [-3, { milliseconds: -1 }, Infinity];
  await using job = new Recording({
    nextDelay: () => delays.shift()!,
    iterationTimeout: 40,
    scheduler,
  });
  await job.start();
  await scheduler.tickAsync(0);
  assertEquals([job.state(), job.log], ["RUNNING", [40, 40]]);
});

Deno.test("a first nextDelay that throws fails the service from STARTING", async () => {
  const job = new Recording({ nextDelay: throwBoom });
  const events = eventsOf(job);
  assertStrictEquals(await assertRejects(() => job.start()), boom);
  assertEquals([events, job.log], [["starting", "failed<STARTING"], [
    "shutDown",
  ]]);
});

Deno.test("a scheduled service whose first timer is refused fails from STARTING", async () => {
  using errors = captureErrors();
  const log: unknown[] = [];
  const service = new class extends AbstractScheduledService {
    protected runOneIteration() {}
    protected override shutDown() {
      log.push("shutDown");
    }
  }({ fixedRate: 5, scheduler: refusingScheduler });
  service.addListener({
    running: () => log.push("running"),
    failed: (from, cause) => log.push(from, cause),
  });
  await service.startAsync().awaitTerminated().catch(() => {});
  assertEquals(log, ["shutDown", "STARTING", boom]);
  // The scheduler has refused the limit on its stop too.
  assertEquals(errors.list, [boom]);
});

Deno.test("what an iteration throws after iterationTimeout is reported, unless the abort caused it", async () => {
  const badRollback: Iteration = ({ signal }, scheduler) =>
    sleep(Infinity, { signal })
      .catch(() => sleep(2, { scheduler }).then(throwBoom));
  const cases: [Iteration, unknown[]][] = [
    [badRollback, [boom]],
    [async (context, scheduler) => await untilAborted(context, scheduler), []],
    [(_, scheduler) => sleep(30, { scheduler }), []],
  ];
  for (const onError of ["fail", "continue"] as const) {
    for (const [iteration, expected] of cases) {
      using errors = captureErrors();
      const { scheduler, job } = setUp(
        { fixedDelay: 10, iterationTimeout: 5, onError },
        iteration,
      );
      job.startAsync();
      await scheduler.tickAsync(20);
      // A service fails only once the iteration has ended.
      const timeout = onError === "fail"
        ? errors.list.pop()
        : errors.list.shift();
      assertInstanceOf(timeout, TimeoutError);
      assertEquals(errors.list, expected);
      job.stopAsync();
    }
  }
});

Deno.test("a stop waits for the rollback of an iteration that a taskScope has timed out", async () => {
  using _ = captureErrors();
  let isRolledBack = false;
  const { scheduler, job } = setUp(
    { fixedDelay: 10, onError: "continue" },
    ({ signal }, scheduler) =>
      taskScope(async ({ signal }) => {
        try {
          await sleep(Infinity, { signal });
        } finally {
          await sleep(20, { scheduler });
          isRolledBack = true;
        }
      }, { signal, scheduler, timeout: 5 }),
  );
  job.startAsync();
  await scheduler.tickAsync(16);
  await scheduler.run(job.stop());
  assertEquals([isRolledBack, scheduler.now()], [true, 35]);
});
