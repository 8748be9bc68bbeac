import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertRejects,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import { allAsList, sleep, submit } from "../../future/mod.ts";
import {
  bad,
  boom,
  countingController,
  never,
  refusingScheduler,
  throwBoom,
  unhandledIn,
} from "../../tests/_support.ts";
import { errorOf, failAfter, taskTest } from "../../tests/_tasks.ts";
import {
  CancellationError,
  IllegalStateError,
  type Scope,
  taskScope,
  timeLeft,
  TimeoutError,
} from "../mod.ts";

taskTest(
  "taskScope() waits for its forks, then runs its clean-ups last in, first out",
  async ({ log, worker }) => {
    let kept: Scope;
    const call = taskScope((scope) => {
      const { fork, defer } = kept = scope;
      defer(() => log.push("first"));
      defer(async () => (await sleep(5), log.push("second")));
      fork(worker("slow", 20));
      return fork(worker("quick", 10));
    });
    assertStrictEquals(call.constructor, Promise);
    assertEquals([await call, log], ["quick", [
      "quick@10",
      "slow@20",
      "second",
      "first",
    ]]);
    assertEquals(kept!.signal.aborted, false);
    assertThrows(() => kept.fork(() => {}), IllegalStateError, "it has ended");
    kept!.defer(() => log.push("late"));
    assertEquals(log.at(-1), "late");
  },
);

taskTest(
  "one, or three, forks fail, and the rejection is the first error object",
  async ({ reported }) => {
    const errors = [1, 2, 3].map((n) => new Error(`${n}`));
    for (const count of [1, 3]) {
      const call = taskScope(({ fork }) =>
        errors.slice(0, count).forEach((error, i) => fork(failAfter(i, error)))
      );
      assertStrictEquals(await errorOf(call), errors[0]);
      assertEquals(reported.splice(0), errors.slice(1, count));
    }
  },
);

taskTest(
  "a failure stops the rest, with the failure as the cause of their reason",
  async ({ log, worker }) => {
    for (
      const culprit of ["body", "fork", "awaited fork", "fork read by get"]
    ) {
      let signal: AbortSignal;
      const call = taskScope(async ({ fork }) => {
        fork((
          context,
        ) => (signal = context.signal, worker("other", Infinity, 5)(context)));
        if (culprit === "body") return await failAfter(1, boom)();
        const failing = fork(failAfter(1, boom));
        if (culprit !== "fork") {
          await (culprit === "awaited fork" ? failing : failing.get());
        }
      });
      assertStrictEquals(await errorOf(call), boom);
      assertInstanceOf(signal!.reason, CancellationError);
      assertEquals([signal!.reason.cause, log.splice(0).length], [boom, 1]);
    }
  },
);

taskTest(
  "an inner and an outer scope fail together, and the outer still fails",
  async () => {
    const inner = new Error("inner");
    const outer = new Error("outer");
    const gate = sleep(1);
    let caught;
    const call = taskScope(async ({ fork, signal }) => {
      const nested = taskScope(
        (scope) =>
          void scope.fork(() => gate.then(() => Promise.reject(inner))),
        {
          signal,
        },
      );
      fork(() => gate.then(() => Promise.reject(outer)));
      caught = await errorOf(nested);
    });
    assertEquals([await errorOf(call), caught], [outer, inner]);
  },
);

taskTest(
  "an abort or a timeout waits for the work, and a value that comes anyway is late",
  async ({ clock, abortAfter }) => {
    const late: unknown[] = [];
    const unstoppable = () => sleep(50).then(() => "value");
    const onLateResult = (value: string) => late.push(value);
    assertStrictEquals(
      await errorOf(
        taskScope(unstoppable, { signal: abortAfter(10, boom), onLateResult }),
      ),
      boom,
    );
    await assertRejects(
      () => taskScope(unstoppable, { timeout: 10, onLateResult }),
      TimeoutError,
      "after 10 ms: waiting for unstoppable",
    );
    assertEquals([late, clock.now()], [["value", "value"], 100]);
  },
);

taskTest(
  "a stop cancels a future that the task returned, even one returned afterwards",
  async () => {
    const early = submit(never);
    const late = submit(never);
    await assertRejects(
      () => taskScope(() => early, { timeout: 1 }),
      TimeoutError,
    );
    const controller = new AbortController();
    const call = taskScope(() => (controller.abort(boom), late), controller);
    assertEquals(
      [await errorOf(call), early.isCancelled(), late.isCancelled()],
      [boom, true, true],
    );
  },
);

taskTest(
  "with a timeout of 0, an aborted signal or a broken scheduler, the body never starts",
  async ({ log }) => {
    const body = () => log.push("started");
    await assertRejects(
      () => taskScope(body, { timeout: 0, label: "job" }),
      TimeoutError,
      "job",
    );
    assertStrictEquals(
      await errorOf(
        taskScope(body, { signal: AbortSignal.abort(boom), timeout: 0 }),
      ),
      boom,
    );
    assertStrictEquals(
      await errorOf(
        taskScope(body, { scheduler: refusingScheduler, timeout: 1 }),
      ),
      boom,
    );
    assertEquals(log, []);
  },
);

taskTest(
  "past its grace a scope goes on, names what it left, and still reports its error",
  async ({ clock, log, reported }) => {
    let refused;
    const call = taskScope(({ fork, defer }) => {
      defer(() => log.push(`closed@${clock.now()}`));
      fork(async function stubborn() {
        await sleep(20_000);
        refused = fork(throwBoom).isCancelled();
        throw boom;
      });
    }, { timeout: 5 });
    await assertRejects(() => call, TimeoutError, "after 5 ms");
    assertEquals([log, reported.splice(0).map(String)], [
      ["closed@10005"],
      ["TimeoutError: Timed out after 10000 ms: waiting for stubborn to stop; left behind"],
    ]);
    await sleep(10_000);
    assertEquals([refused, reported.splice(0)], [true, [boom]]);
  },
);

taskTest(
  "while a scope is stopping, fork gives a cancelled future and starts nothing",
  async () => {
    let cancelled;
    const call = taskScope(async ({ fork }) => {
      await sleep(5);
      cancelled = fork(throwBoom).isCancelled();
    }, { timeout: 1 });
    await assertRejects(() => call, TimeoutError);
    assert(cancelled);
  },
);

taskTest(
  "cancelling a fork is no failure, and the scope still waits for its task",
  async ({ log, worker, reported }) => {
    const value = await taskScope(({ fork }) => {
      allAsList([fork(worker("stopped", Infinity, 5))]).cancel();
      fork(worker("undisturbed", 9)).cancel(false);
      fork(() => sleep(Infinity)).cancel(false);
      fork(failAfter(1, "a")).cancel();
      fork(failAfter(2, "b")).cancel(false);
      return "value";
    });
    assertEquals([value, log, reported.splice(0)], ["value", [
      "stopped@5",
      "undisturbed@9",
    ], ["a", "b"]]);
  },
);

taskTest(
  "grace bounds the wait for a cancelled fork",
  async ({ clock, reported }) => {
    await taskScope(({ fork }) => void fork(never).cancel(), { grace: 30 });
    assertEquals([clock.now(), reported.splice(0).length], [30, 1]);
  },
);

taskTest(
  "without failFast, a fork's failure is an ordinary failed future",
  async ({ worker, reported }) => {
    const outcomes = await taskScope(
      ({ fork }) =>
        Promise.all([errorOf(fork(throwBoom)), fork(worker("other", 5))]),
      {
        failFast: false,
      },
    );
    assertEquals(outcomes, [boom, "other"]);

    await taskScope(({ fork }) => {
      const failed = fork((
        { signal },
      ) => (taskScope(worker("owned", Infinity, 5), { signal }), throwBoom()));
      assertEquals(`${failed}`, "Future [pending: anonymous]");
      failed.cancel();
    }, { failFast: false });
    assertEquals(reported.splice(0), [boom]);
  },
);

Deno.test("without failFast, a failed fork that nothing observes is an unhandled rejection", async () => {
  assertEquals(
    await unhandledIn(() =>
      taskScope(({ fork }) => void fork(throwBoom), { failFast: false })
    ),
    [boom],
  );
});

taskTest(
  "a clean-up's error fails the scope if it is the first, and the rest still run",
  async ({ log, reported }) => {
    const abort = new DOMException("its own", "AbortError");
    const call = taskScope((scope) => {
      scope.defer(() => log.push("ran"));
      scope.defer(() => scope.signal.throwIfAborted());
      scope.defer(() => Promise.reject(abort));
      scope.defer(throwBoom);
      return "value";
    }, { onLateResult: (value) => log.push(value) });
    assertEquals([await errorOf(call), log, reported.splice(0)], [boom, [
      "ran",
      "value",
    ], [abort]]);
  },
);

taskTest(
  "once its tasks have succeeded, neither a limit nor an abort fails a scope in its clean-ups",
  async ({ abortAfter }) => {
    const call = taskScope(({ defer }) => (defer(() => sleep(50)), "value"), {
      timeout: 10,
      signal: abortAfter(20),
    });
    assertEquals(await call, "value");
  },
);

taskTest(
  "scopes under one signal share one listener, and leave none",
  async () => {
    const { signal, count } = countingController();
    const calls = Array.from(
      { length: 20 },
      () => taskScope(() => sleep(1), { signal }),
    );
    assertEquals(count(), 1);
    await Promise.all(calls);
    assertEquals(count(), 0);
  },
);

Deno.test("taskScope() refuses bad arguments at the call", async () => {
  const body = () => {};
  assertThrows(() => taskScope(bad(1)), TypeError, "body: 1");
  assertThrows(() => taskScope(body, bad(null)), TypeError, "options: null");
  assertThrows(
    () => taskScope(body, { timeout: -1 }),
    RangeError,
    "timeout: -1",
  );
  assertThrows(() => taskScope(body, { grace: NaN }), RangeError, "grace: NaN");
  for (
    const name of ["signal", "label", "scheduler", "onLateResult", "failFast"]
  ) {
    assertThrows(() => taskScope(body, { [name]: 7 }), TypeError, `${name}: 7`);
  }
  await taskScope(({ fork, defer }) => {
    assertThrows(() => fork(bad(1)), TypeError, "task: 1");
    assertThrows(() => defer(bad(1)), TypeError, "cleanup: 1");
  });
});

taskTest(
  "a fork takes a label, and gives a value that comes after its cancellation to onLateResult",
  async () => {
    const late: unknown[] = [];
    const options = {
      label: "connect",
      onLateResult: (value: string) => late.push(value),
    };
    await taskScope(({ fork }) => {
      const stopped = fork(() => sleep(5).then(() => "stopped"), options);
      assertEquals(`${stopped}`, "Future [pending: connect]");
      stopped.cancel();
      fork(() => sleep(6).then(() => "undisturbed"), options).cancel(false);
      fork(() => "in time", options);
      assertThrows(() => fork(never, bad(null)), TypeError, "options: null");
      assertThrows(() => fork(never, { label: bad(1) }), TypeError, "label: 1");
      assertThrows(() => fork(never, bad(0)), TypeError, "options: 0");
    });
    assertEquals(late, ["stopped", "undisturbed"]);
  },
);

taskTest(
  "a fork that passes its timeout fails its scope, which waits for the task",
  async ({ log, worker }) => {
    const call = taskScope(({ fork }) => {
      fork(worker("slow", Infinity, 5), { timeout: 10, label: "price" });
      fork(worker("other"));
    });
    await assertRejects(() => call, TimeoutError, "10 ms: waiting for price");
    assertEquals(log, ["other@10", "slow@15"]);
  },
);

taskTest(
  "without failFast, a fork's timeout fails only that fork",
  async ({ worker }) => {
    const late: unknown[] = [];
    await taskScope(async ({ fork }) => {
      const slow = fork(() => sleep(20).then(() => "late"), {
        timeout: 10,
        onLateResult: (value) => late.push(value),
      });
      const quick = fork(worker("quick", 30), { timeout: { seconds: 1 } });
      assertInstanceOf(await errorOf(slow), TimeoutError);
      assertInstanceOf(
        await errorOf(fork(throwBoom, { timeout: 0 })),
        TimeoutError,
      );
      assertEquals([await quick, late], ["quick", ["late"]]);
      assertEquals(
        await fork(({ signal }) => timeLeft(signal), { timeout: 7 }),
        7,
      );
      assertThrows(
        () => fork(throwBoom, { timeout: -1 }),
        RangeError,
        "timeout: -1",
      );
    }, { failFast: false });
  },
);
