// `until` and `onEvent`.

import { assertEquals, assertStringIncludes, assertThrows } from "@std/assert";
import { sleep } from "../future/mod.ts";
import { withVirtualTime } from "../testing/mod.ts";
import { Instant } from "../tests/_services.ts";
import { bad, boom, captureErrors, throwBoom } from "../tests/_support.ts";
import {
  AbstractScheduledService,
  createService,
  runServices,
  type RunServicesEvent,
  type RunServicesOptions,
  type Service,
  ServiceManager,
  supervise,
} from "./mod.ts";

const newJob = (stop = () => sleep(0)) =>
  createService({
    name: "job",
    run: ({ signal }) => sleep(100, { signal }),
    stop,
  });

/** Runs `job` over a database, and interrupts it at `abortAt`. */
function runJob(
  job: Service,
  abortAt = Infinity,
  options: RunServicesOptions = {},
) {
  return withVirtualTime(async (clock) => {
    const controller = new AbortController();
    const interrupt = clock.schedule(() => controller.abort(), abortAt);
    const db = createService({
      name: "db",
      start: () => sleep(20),
      stop: () => sleep(7),
    });
    const manager = new ServiceManager([job, db], {
      dependencies: [[job, [db]]],
    });
    const result = await runServices(manager, {
      until: job,
      signal: controller.signal,
      signals: [],
      ...options,
    });
    interrupt.cancel();
    assertEquals([db.state(), clock.pendingCount], ["TERMINATED", 0]);
    return result;
  });
}

Deno.test("runServices() shuts down as finished when its job ends by itself", async () => {
  class Countdown extends AbstractScheduledService {
    protected runOneIteration() {
      this.notifyStopped();
    }
  }
  for (
    const job of [newJob(), supervise(newJob), new Countdown({ fixedRate: 5 })]
  ) {
    assertEquals(await runJob(job), { exitCode: 0, reason: "finished" });
  }
});

Deno.test("runServices() exits with 1 if its job is stopped first", async () => {
  for (const abortAt of [10, 50]) {
    const { error, ...rest } = await runJob(newJob(), abortAt);
    assertEquals(rest, { exitCode: 1, reason: "abort" });
    assertStringIncludes(`${error}`, 'Service "job" did not finish');
  }
  const job = newJob();
  job.addListener({ running: () => job.stopAsync() });
  const { error, ...rest } = await runJob(job);
  assertEquals(rest, { exitCode: 1, reason: "finished" });
  assertStringIncludes(`${error}`, "did not finish");
});

Deno.test("runServices() says what stopped its job", async () => {
  const stoppedBy = (what: string) =>
    `IllegalStateError: Service "job" did not finish: it was stopped by ${what}`;
  const signal = AbortSignal.abort("a deploy");
  assertEquals(
    `${(await runJob(newJob(), Infinity, { signal })).error}`,
    stoppedBy('the signal option ("a deploy")'),
  );

  // The abort comes while the job is already stopping, and is not to blame.
  const job: Service = createService({
    name: "job",
    run: () => job.stopAsync(),
    stop: () => sleep(50),
  });
  const { error, reason } = await runJob(job, 40);
  assertEquals([`${error}`, reason], [
    stoppedBy("a call of stop or stopAsync"),
    "abort",
  ]);

  const [orphan, db] = [newJob(), createService({ start: () => sleep(5) })];
  const manager = new ServiceManager([orphan, db], {
    dependencies: [[orphan, [db]]],
  });
  const result = await withVirtualTime(() => {
    const run = runServices(manager, { until: orphan, signals: [] });
    db.stopAsync();
    return run;
  });
  assertEquals(
    `${result.error}`,
    stoppedBy("a call of stop or stopAsync, or by the end of a dependency"),
  );
});

Deno.test("a job that finishes during the drain, or is interrupted in its clean-up, has finished", async () => {
  const slowToClose = () => newJob(() => sleep(50));
  const runs = [
    runJob(newJob(), 50, { drainDelay: 500 }),
    runJob(slowToClose(), 130),
    runJob(supervise(slowToClose), 130),
  ];
  for (const run of runs) {
    assertEquals(await run, { exitCode: 0, reason: "abort" });
  }
});

Deno.test("runServices() gives a job's own failure, and refuses a job that is not its manager's", async () => {
  assertEquals(await runJob(createService({ run: throwBoom })), {
    exitCode: 1,
    reason: "failure",
    error: boom,
  });
  const manager = new ServiceManager([]);
  assertThrows(
    () => runServices(manager, { until: newJob() }),
    TypeError,
    'until: "job"',
  );
  assertThrows(
    () => runServices(manager, { onEvent: bad(1) }),
    TypeError,
    "onEvent",
  );
});

Deno.test("onEvent gets each transition with its time, and each step of the shutdown, in order", async () => {
  const events: RunServicesEvent[] = [];
  const failure = new Error("disk\n  full");
  const job = newJob(() => Promise.reject(failure) as never);
  await runJob(job, 50, {
    drainDelay: 10,
    onEvent: (event) => events.push(event),
  });
  assertEquals(events.map(({ message }) => message), [
    "db is STARTING after 0 ms of waiting to start",
    "db is RUNNING after 20 ms of starting",
    "job is STARTING after 20 ms of waiting to start",
    "job is RUNNING after 0 ms of starting",
    "Shutting down (abort)",
    "Draining for 10 ms",
    "Stopping the services",
    "job is STOPPING after 40 ms of running",
    "job is FAILED after 0 ms of stopping: Error: disk full",
    "db is STOPPING after 40 ms of running",
    "db is TERMINATED after 7 ms of stopping",
    "Ended with exit code 1: Error: disk full",
  ]);
  assertEquals([
    events[8]!.service === job,
    events[8]!.error,
    Object.keys(events[5]!),
  ], [true, failure, ["message"]]);
});

Deno.test("an event is one clipped line, whatever an error or a name holds", async () => {
  const forged = "\r\n\x1b[2K\0\u2028\x85db is RUNNING";
  const texts = [`${" ".repeat(160_000)}end`, forged, "x".repeat(160_000)];
  const endings = [];
  for (const text of texts) {
    const messages: string[] = [];
    const job = createService({
      name: `job${forged}${"y".repeat(5000)}`,
      run: () => Promise.reject(new Error(text)),
    });
    await runJob(job, Infinity, {
      onEvent: ({ message }) => messages.push(message),
    });
    assertEquals(messages.filter((line) => !/^[ -~…]{1,1000}$/.test(line)), []);
    endings.push(messages.find((line) => line.includes("FAILED"))!.slice(-17));
  }
  assertEquals(endings, [
    "nning: Error: end",
    "[2K db is RUNNING",
    `${"x".repeat(16)}…`,
  ]);
});

Deno.test("an onEvent that throws is reported, and changes nothing", async () => {
  using errors = captureErrors();
  assertEquals(await runJob(newJob(), Infinity, { onEvent: throwBoom }), {
    exitCode: 0,
    reason: "finished",
  });
  assertEquals(new Set(errors.list), new Set([boom]));
});

Deno.test("a supervised job that stops itself halfway has not finished", async () => {
  function newQuitter() {
    const job: Service = createService({
      name: "job",
      async run({ signal }) {
        job.stopAsync();
        await sleep(100, { signal });
      },
    });
    return job;
  }
  const options = { name: "job" };
  const expected = await runJob(newQuitter());
  assertEquals(expected.exitCode, 1);
  for (const factory of [newQuitter, () => supervise(newQuitter)]) {
    const { exitCode, reason, error } = await runJob(
      supervise(factory, options),
    );
    assertEquals([exitCode, reason, `${error}`], [
      1,
      expected.reason,
      `${expected.error}`,
    ]);
  }
});

Deno.test("a supervised job that reports its own end has finished", async () => {
  class Job extends Instant {
    override doStart() {
      this.started();
      sleep(5).then(() => this.stopped());
    }
  }
  assertEquals(await runJob(supervise(() => new Job())), {
    exitCode: 0,
    reason: "finished",
  });
});
