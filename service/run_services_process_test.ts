// `runServices` in charge of a real process.

import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { assertEquals, assertStringIncludes } from "@std/assert";
import { FakeScheduledExecutor, withVirtualTime } from "../testing/mod.ts";
import { replaceGlobalTimers } from "../tests/_global_timers.ts";
import { LACKS } from "../tests/_lacks.ts";
import { errorsIn, startScript } from "../tests/_process.ts";
import { boom, captureErrors, throwBoom } from "../tests/_support.ts";
import { createService, runServices, ServiceManager } from "./mod.ts";

const FIXTURE = new URL(
  "../tests/fixtures/service_process.ts",
  import.meta.url,
);

/**
 * Runs the fixture. `record` has the rows that it saved, its result, and how many
 * listeners it left. `errors` has the message of each error on its stderr.
 */
async function live(
  day: string,
  { signal, closesPipes }: { signal?: "SIGINT"; closesPipes?: boolean } = {},
) {
  const folder = mkdtempSync(join(tmpdir(), "belay-"));
  const file = join(folder, "record");
  try {
    await using script = startScript(FIXTURE, {
      args: [day, file],
      ...closesPipes && { closeAfter: /ready/ },
    });
    if (closesPipes) await script.closed;
    else if (signal) await script.prints(/(ready)/);
    if (signal) script.kill(signal);
    const { code, stdout, stderr } = await script.ended;
    const errors = errorsIn(stderr);
    return { code, record: readFileSync(file, "utf8"), stdout, errors };
  } finally {
    rmSync(folder, { recursive: true });
  }
}

Deno.test("runServices() prints a failure once, and sets the exit code", async () => {
  for (const day of ["job fails", "supervised job fails"]) {
    assertEquals(await live(day), {
      code: 1,
      record: "100 1 failure 0",
      stdout: "",
      errors: ["no such table"],
    });
  }
});

Deno.test("runServices() does not print a failure that onEvent was told of", async () => {
  const { code, stdout, errors } = await live("job fails, with onEvent");
  assertEquals([code, errors], [1, []]);
  assertStringIncludes(stdout, "Ended with exit code 1: Error: no such table");
});

Deno.test("runServices() leaves the process alone with no signals", async () => {
  assertEquals(await live("job fails, with no signals"), {
    code: 0,
    record: "100 1 failure 0",
    stdout: "",
    errors: [],
  });
});

Deno.test("runServices() leaves the process alone on a fake clock", async () => {
  using errors = captureErrors();
  const state = () => [
    process.exitCode,
    process.listenerCount("uncaughtException"),
  ];
  const before = state();
  const newManager = () => {
    const run = () => (assertEquals(state(), before), throwBoom());
    return new ServiceManager([createService({ run })]);
  };
  const scheduler = new FakeScheduledExecutor();
  const results = [
    await withVirtualTime(() => runServices(newManager())),
    await runServices(newManager(), { scheduler }),
  ];
  {
    using _ = replaceGlobalTimers();
    results.push(await runServices(newManager()));
  }
  // Bun's fake timers keep the real function, and only mark it.
  Object.assign(setTimeout, { clock: true });
  try {
    results.push(await runServices(newManager()));
  } finally {
    Reflect.deleteProperty(setTimeout, "clock");
  }
  assertEquals(results.map(({ error }) => error), [boom, boom, boom, boom]);
  assertEquals([state(), errors.list], [before, []]);
});

Deno.test({
  name: "runServices() is in charge although a tracer has wrapped setTimeout",
  ignore: LACKS.timerObjects,
  async fn() {
    const { code, errors } = await live("job fails, under a tracer");
    assertEquals([code, errors], [1, ["no such table"]]);
  },
});

Deno.test("a stray rejection shuts the services down, also beside an error tracker", async () => {
  const outputs = { "stray rejection": "", "error tracker": "tracked\n" };
  for (const [day, stdout] of Object.entries(outputs)) {
    assertEquals(await live(day), {
      code: 1,
      record: "100 1 failure 0",
      stdout,
      errors: ["stray"],
    });
  }
});

Deno.test("a throw in a timer shuts the services down and ends the process, and a later one is reported", async () => {
  const { code, record, errors } = await live("throw in a timer");
  assertEquals([code, record, errors], [1, "100 1 failure 0", [
    "second",
    "stray",
  ]]);
});

Deno.test("runServices() ends a process that outlives a stop which it gave up on", async () => {
  const { code, record, errors } = await live("stop hangs");
  assertEquals([code, record, errors.length], [1, " 1 abort 0", 1]);
  assertStringIncludes(errors[0]!, "waiting for worker [STOPPING]");
});

Deno.test("runServices() ends a process that outlives a service's own stopTimeout", async () => {
  const { code, record, errors } = await live("own stopTimeout");
  assertEquals([code, record, errors], [1, "100 1 failure 0", [
    'Timed out after 5 ms: waiting for the stop hook of service "worker"',
  ]]);
});

Deno.test("runServices() ends a process that outlives a stop hook's own time limit", async () => {
  const { code, record } = await live("stop times out");
  assertEquals([code, record], [1, "100 1 abort 0"]);
});

Deno.test("runServices() does not end the process after an ordinary failure", async () => {
  for (const day of ["job fails", "job times out as it is stopped"]) {
    const { code, stdout } = await live(`${day}, and work follows`);
    assertEquals([code, stdout], [1, "ready\n"]);
  }
});

Deno.test("runServices() ends a stuck process only once a later run has ended", async () => {
  const { code, stdout } = await live("stop hangs, and a run follows");
  assertEquals([code, stdout], [1, "ready\n"]);
});

Deno.test("a closed stdout that would have ended the process shuts it down", async () => {
  const { code, record } = await live("chatters", { closesPipes: true });
  assertEquals([code, record], [1, "100 1 failure 0"]);
});

Deno.test({
  name:
    "with stopOnUncaught off, a process that handles its own errors goes on",
  ignore: LACKS.posixSignals,
  async fn() {
    const { code, record } = await live("own handler", { signal: "SIGINT" });
    assertEquals([code, record], [0, "100 0 signal 0"]);
  },
});

Deno.test({
  name:
    "a shutdown finishes although its log and its errors go to closed pipes",
  ignore: LACKS.posixSignals,
  async fn() {
    for (const [day, exit] of [["logs quietly", 0], ["logs", 1]] as const) {
      const options = { signal: "SIGINT", closesPipes: true } as const;
      const { code, record } = await live(day, options);
      assertEquals([code, record], [exit, `100 ${exit} signal 0`]);
    }
  },
});
