import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { sleep } from "../../future/mod.ts";
import { bad, boom, never, throwBoom } from "../../tests/_support.ts";
import { errorOf, failAfter, taskTest } from "../../tests/_tasks.ts";
import {
  SingleFlight,
  type TaskContext,
  taskScope,
  timeLeft,
  TimeoutError,
} from "../mod.ts";

taskTest(
  "SingleFlight gives callers with one key the same outcome, and caches nothing",
  async ({ worker }) => {
    const flights = new SingleFlight<string>();
    assertEquals(
      await Promise.all([
        flights.run(worker("a", 5)),
        flights.run(throwBoom),
        flights.run(worker("b", 5), { key: 1 }),
        errorOf(flights.run(failAfter(1, boom), { key: 2 })),
        errorOf(flights.run(never, { key: 2 })),
      ]),
      ["a", "a", "b", boom, boom],
    );
    assertEquals([await flights.run(() => "c"), await flights.run(() => "d")], [
      "c",
      "d",
    ]);
  },
);

taskTest(
  "the caller that started the work times out at once, and the other gets the value",
  async ({ clock }) => {
    const flights = new SingleFlight<number>();
    const refresh = (signal: AbortSignal) =>
      flights.run(
        ({ signal }) => sleep(100, { signal }).then(() => timeLeft(signal)),
        { signal },
      );
    const first = taskScope(({ signal }) => refresh(signal), { timeout: 10 });
    const second = taskScope(({ signal }) => refresh(signal));
    await assertRejects(
      () => first,
      TimeoutError,
      "single flight > shared work",
    );
    assertEquals([clock.now(), await second], [10, Infinity]);
  },
);

taskTest(
  "the last caller to leave stops the work and waits for it, and a newcomer starts afresh",
  async ({ clock, log, worker, abortAfter }) => {
    const flights = new SingleFlight<string>();
    const leave = (ms: number) =>
      flights.run(worker("old", Infinity, 30), { signal: abortAfter(ms, ms) })
        .catch((reason) => `${reason}@${clock.now()}`);
    const leavers = Promise.all([leave(5), leave(10)]);
    await sleep(20);
    const impatient = errorOf(
      flights.run(throwBoom, { signal: abortAfter(1, "left") }),
    );
    const newcomers = [worker("new", 5), throwBoom].map((task) =>
      flights.run(task)
    );
    assertEquals(
      [await leavers, await impatient, await Promise.all(newcomers), log],
      [["5@5", "10@40"], "left", ["new", "new"], ["old@40", "new@45"]],
    );
  },
);

taskTest(
  "work that will not stop is named once, after the last caller's grace or a newcomer's",
  async ({ clock, reported }) => {
    const flights = new SingleFlight<number>();
    for (const [grace, start] of [[500, 60], [5, 25]]) {
      const began = clock.now();
      errorOf(
        flights.run(never, { timeout: 1, grace: 9000, label: "refresh" }),
      );
      const last = errorOf(flights.run(never, { timeout: 10, grace: 50 }));
      await sleep(20);
      assertEquals(
        await flights.run(() => clock.now() - began, { grace }),
        start,
      );
      await last;
      assertEquals([clock.now() - began, reported.splice(0).map(String)], [60, [
        "TimeoutError: Timed out after 50 ms: waiting for refresh to stop; left behind",
      ]]);
    }
  },
);

taskTest(
  "a failure that no caller is left to receive is reported",
  async ({ reported, worker }) => {
    const flights = new SingleFlight();
    await errorOf(flights.run(failAfter(5, boom), { timeout: 1 }));
    await errorOf(flights.run(
      (
        context,
      ) => (taskScope(worker("child", Infinity, 9), context),
        Promise.reject("early")),
      { timeout: 1 },
    ));
    assertEquals(reported.splice(0), [boom, "early"]);
  },
);

Deno.test("SingleFlight refuses bad arguments, and starts nothing for an aborted caller", async () => {
  assertThrows(
    () => new SingleFlight({ scheduler: bad(1) }),
    TypeError,
    "scheduler: 1",
  );
  assertThrows(() => new SingleFlight().run(bad(1)), TypeError, "task: 1");
  const signal = AbortSignal.abort("stop");
  assertEquals(
    await errorOf(new SingleFlight().run(throwBoom, { signal })),
    "stop",
  );
});

taskTest(
  "a newcomer waits for abandoned work too, until a grace has passed since its stop",
  async ({ clock }) => {
    for (const [ms, start] of [[500, 500], [Infinity, 1100]] as const) {
      const flights = new SingleFlight<unknown>();
      const began = clock.now();
      await errorOf(
        flights.run(() => sleep(ms).then(), { timeout: 100, abandon: true }),
      );
      await errorOf(flights.run(throwBoom, { timeout: 300, grace: 1000 }));
      assertEquals(
        await flights.run(() => clock.now() - began, { grace: 1000 }),
        start,
      );
    }
  },
);

taskTest(
  "a refresh that hangs is replaced after a minute, although callers keep coming",
  async ({ clock, reported }) => {
    // A refresh that ignores its signal also gets its grace, and a second report.
    for (
      const [takesSignal, replacedAt] of [[true, 62_000], [
        false,
        72_000,
      ]] as const
    ) {
      const flights = new SingleFlight<number>();
      const began = clock.now();
      let refreshes = 0;
      const refresh = async ({ signal }: TaskContext) => {
        if (++refreshes === 1) {
          await sleep(Infinity, takesSignal ? { signal } : {});
        }
        return clock.now() - began;
      };
      const calls = [];
      for (let i = 0; i < 100; i++, await sleep(900)) {
        calls.push(flights.run(refresh, { timeout: 2000 }).catch(() => NaN));
      }
      const served = await Promise.all(calls);
      const first = Math.ceil((replacedAt - 2000) / 900);
      assertEquals(served.findIndex((at) => at > 0), first);
      assertEquals([served[first], served.slice(first).includes(NaN)], [
        replacedAt,
        false,
      ]);
      const reports = reported.splice(0).map(String);
      assertEquals([reports.length, reports[0]], [
        takesSignal ? 1 : 2,
        `TimeoutError: Timed out after 60000 ms: waiting for refresh${
          takesSignal ? " > sleep(Infinity ms)" : ""
        }, since its first caller left; it is started afresh, so raise orphanTimeout if it needs longer`,
      ]);
    }
  },
);

taskTest(
  "slow work goes on while its first caller waits, or if it ends within orphanTimeout",
  async ({ worker }) => {
    const flights = new SingleFlight<string>({ orphanTimeout: 50 });
    const waited = flights.run(worker("slow", 1000));
    await errorOf(flights.run(throwBoom, { timeout: 1 }));
    assertEquals(await waited, "slow");
    errorOf(flights.run(worker("orphan", 55), { timeout: 10 }));
    assertEquals(await flights.run(throwBoom), "orphan");
    assertThrows(
      () => new SingleFlight({ orphanTimeout: -1 }),
      RangeError,
      "orphanTimeout: -1",
    );
  },
);
