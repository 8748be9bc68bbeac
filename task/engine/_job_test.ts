// The rules that hold across calls: ownership, grace, errors and deadlines.

import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertRejects,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import { createService, SimpleTimeLimiter, sleep } from "../../mod.ts";
import { FakeTimeLimiter } from "../../testing/mod.ts";
import {
  bad,
  boom,
  never,
  QueueExecutor,
  throwBoom,
} from "../../tests/_support.ts";
import { errorOf, failAfter, taskTest } from "../../tests/_tasks.ts";
import {
  CancellationError,
  ConcurrencyLimiter,
  ExecutionError,
  mapConcurrent,
  RateLimiter,
  retry,
  type Scope,
  streamConcurrent,
  type Task,
  taskScope,
  timeLeft,
  TimeoutError,
} from "../mod.ts";

const timed = new SimpleTimeLimiter();
type Owned = (task: Task<unknown>, signal: AbortSignal) => PromiseLike<unknown>;

const CALLS: Record<string, Owned> = {
  taskScope: (task, signal) => taskScope(task, { signal }),
  run: (task, signal) => new ConcurrencyLimiter(1).run(task, { signal }),
  retry: (task, signal) => retry(task, { signal }),
  mapConcurrent: (task, signal) =>
    mapConcurrent([1], (_, context) => task(context), {
      signal,
      concurrency: 1,
    }),
  streamConcurrent: (task, signal) =>
    streamConcurrent([1], (_, context) => task(context), {
      signal,
      concurrency: 1,
    }).next().catch(() => {}),
  callWithTimeout: (task, signal) =>
    timed.callWithTimeout(task, 9000, { signal }),
  runWithTimeout: (task, signal) =>
    timed.runWithTimeout(task, 9000, { signal }),
};

for (const [name, call] of Object.entries(CALLS)) {
  taskTest(
    `${name} belongs to the task whose signal it has, though nobody awaits it`,
    async ({ clock, log, worker }) => {
      await taskScope(({ signal }) =>
        void call(worker("finished", 10), signal)
      );
      assertEquals(log.splice(0), ["finished@10"]);

      const failing = taskScope((
        { signal },
      ) => (call(worker("stopped", Infinity, 5), signal), throwBoom()));
      assertEquals([await errorOf(failing), log, clock.now()], [boom, [
        "stopped@15",
      ], 15]);
    },
  );

  taskTest(
    `a finally under ${name} ends before an aborted scope closes, and its error is reported`,
    async ({ log, reported, abortAfter }) => {
      const transaction: Task<void> = async ({ signal }) => {
        await sleep(Infinity, { signal }).finally(async () => {
          await sleep(5);
          log.push("rollback");
          throw boom;
        });
      };
      const scope = taskScope(async ({ signal, defer }) => {
        defer(() => log.push("close"));
        await call((inner) => call(transaction, inner.signal), signal);
      }, { signal: abortAfter(1, "stop") });
      assertEquals([await errorOf(scope), log, reported.splice(0)], ["stop", [
        "rollback",
        "close",
      ], [boom]]);
    },
  );

  taskTest(
    `a task that ignores its signal under ${name} is reported once, and holds its owner's slot`,
    async ({ clock, reported }) => {
      const limiter = new ConcurrencyLimiter(1);
      const run = limiter.run(
        ({ signal }) => void call(() => sleep(15_000).then(), signal),
        { timeout: 1 },
      );
      await assertRejects(() => run, TimeoutError);
      assertEquals([clock.now(), limiter.runningCount], [10_001, 1]);
      assertEquals(await limiter.run(() => clock.now()), 15_000);
      assertEquals(reported.splice(0).length, 1);
    },
  );

  taskTest(`timeLeft() sees an outer limit through ${name}`, async () => {
    const seen: number[] = [];
    await taskScope(({ signal }) =>
      call(async ({ signal }) => {
        await sleep(30);
        seen.push(timeLeft(signal));
      }, signal), { timeout: 100 });
    assertEquals(seen, [70]);
  });
}

taskTest(
  "a fork's own timed call times out, and the scope fails with that",
  async ({ log, worker }) => {
    const call = taskScope(({ fork }) => {
      fork(({ signal }) =>
        timed.callWithTimeout(worker("timed", Infinity, 5), 10, {
          signal,
          label: "query",
        })
      );
      fork(worker("other"));
    });
    await assertRejects(() => call, TimeoutError, "query");
    assertEquals(log, ["other@10", "timed@15"]);
  },
);

taskTest(
  "an owned timed call still settles at once, and its owner waits for the task",
  async ({ clock, log, worker }) => {
    await taskScope(async ({ signal }) => {
      await assertRejects(
        () =>
          timed.callWithTimeout(worker("timed", Infinity, 5), 10, { signal }),
        TimeoutError,
      );
      log.push(`settled@${clock.now()}`);
    });
    assertEquals(log, ["settled@10", "timed@15"]);
  },
);

taskTest(
  "an owned timed call's failure goes to its caller, or to the handler if that has left",
  async ({ log, worker, reported }) => {
    await taskScope(async ({ signal }) => {
      const failing = timed.callWithTimeout(
        (own) => (taskScope(worker("inner"), own), throwBoom()),
        10,
        { signal },
      );
      assertInstanceOf(await errorOf(failing), ExecutionError);
      timed.callWithTimeout(failAfter(1, "unheard"), 10, { signal }).cancel(
        false,
      );
      timed.callWithTimeout(() => sleep(Infinity), 10, { signal }).cancel(
        false,
      );
      new SimpleTimeLimiter({ executor: new QueueExecutor() }).callWithTimeout(
        throwBoom,
        10,
        { signal },
      ).cancel();
    });
    assertEquals([log, reported.splice(0)], [["inner@0"], ["unheard"]]);
  },
);

taskTest(
  "a timed call with no owner waits for nothing, and drops a late error",
  async ({ clock }) => {
    let inner;
    await timed.callWithTimeout(
      ({ signal }) => void (inner = taskScope(() => sleep(50), { signal })),
      10,
    );
    await assertRejects(
      () => timed.callWithTimeout(failAfter(20, boom), 10),
      TimeoutError,
    );
    assertEquals(clock.now(), 10);
    await inner;
  },
);

taskTest("a call that joins a stopping owner never starts", async ({ log }) => {
  const scope = taskScope(async ({ signal }) => {
    await sleep(5);
    for (const call of Object.values(CALLS)) {
      call(() => log.push("started"), signal);
    }
  }, { timeout: 1 });
  await assertRejects(() => scope, TimeoutError);
  assertEquals(log, []);
});

taskTest(
  "an error that several stopped tasks share is reported once",
  async ({ reported }) => {
    const shared = failAfter(5, boom)();
    await assertRejects(
      () =>
        mapConcurrent([1, 2, 3], () => shared, { concurrency: 3, timeout: 1 }),
      TimeoutError,
    );
    assertEquals(reported.splice(0), [boom]);
  },
);

taskTest(
  "a report of what was left behind names ten, and counts the rest",
  async ({ reported }) => {
    const call = mapConcurrent(Array(12).keys(), never, {
      concurrency: 12,
      timeout: 1,
      label: "load",
    });
    await assertRejects(() => call, TimeoutError);
    assert(
      /waiting for (load \(item \d+\),? ){10}and 2 more to stop/.test(
        `${reported.splice(0)}`,
      ),
    );
  },
);

taskTest(
  "50,000 levels of ownership stop and end without overflow",
  async ({ abortAfter }) => {
    let depth = 0;
    const descend: Task<void> = async ({ signal }) => {
      await null;
      if (++depth < 50_000) taskScope(descend, { signal });
      else await sleep(Infinity, { signal });
    };
    assertStrictEquals(
      await errorOf(
        taskScope(descend, { signal: abortAfter(1, boom), grace: Infinity }),
      ),
      boom,
    );
  },
);

taskTest(
  "a service waits for the work of its scope",
  async ({ log, worker }) => {
    const service = createService({
      run: (context) =>
        taskScope(
          ({ fork }) => void fork(worker("poll", Infinity, 5)),
          context,
        ),
      stop: () => log.push("stop"),
    });
    await service.start();
    assertEquals([await service.stop(), log], ["TERMINATED", [
      "poll@5",
      "stop",
    ]]);
  },
);

taskTest(
  "timeLeft() gives the nearest limit, 0 after an abort, and Infinity if it knows of none",
  async () => {
    const read: Task<number> = ({ signal }) => timeLeft(signal);
    let ended: AbortSignal;
    assertEquals([
      await timed.callWithTimeout(
        (outer) => timed.callWithTimeout(read, 90, outer),
        50,
      ),
      await timed.callWithTimeout(
        (outer) => retry(read, { ...outer, attemptTimeout: 20 }),
        50,
      ),
      await taskScope(({ fork }) => fork(read), { timeout: 7 }),
      await taskScope(read),
      await new FakeTimeLimiter().callWithTimeout(read, 5),
      await taskScope(({ signal }) => void (ended = signal), { timeout: 7 })
        .then(() => timeLeft(ended)),
      timeLeft(new AbortController().signal),
      timeLeft(AbortSignal.abort()),
    ], [50, 20, 7, Infinity, Infinity, Infinity, Infinity, 0]);
    assertThrows(
      () => timeLeft(bad(undefined)),
      TypeError,
      "signal: undefined",
    );
  },
);

Deno.test("timeLeft() counts down in real time", async () => {
  const left = await taskScope(
    ({ signal }) => sleep(5).then(() => timeLeft(signal)),
    { timeout: 60_000 },
  );
  assert(left > 30_000 && left <= 59_995, `${left}`);
});

Deno.test("a call that succeeds, and never reads its signal, makes no controller, error or timer", async () => {
  const made: string[] = [];
  const saved = { AbortController, setTimeout };
  const spy = <F extends object>(name: string, target: F) =>
    new Proxy(target, {
      construct: (
        type,
        args,
        newTarget,
      ) => (made.push(name), Reflect.construct(type as never, args, newTarget)),
      apply: (
        fn,
        self,
        args,
      ) => (made.push(name), Reflect.apply(fn as never, self, args)),
    });
  const classes = [CancellationError, ExecutionError, TimeoutError];
  const work = () => Promise.resolve();
  const limiter = new ConcurrencyLimiter(1);
  Object.assign(globalThis, {
    AbortController: spy("controller", AbortController),
    setTimeout: spy("timer", setTimeout),
  });
  for (const type of classes) Object.setPrototypeOf(type, spy("error", Error));
  try {
    await taskScope(({ fork, defer }) => (defer(work), fork(work)));
    await Promise.all([limiter.run(work), limiter.run(work, { key: 1 })]);
    await mapConcurrent([1, 2], work, { concurrency: 1 });
    for await (const _ of streamConcurrent([1, 2], work, { concurrency: 1 }));
    await retry(work);
    await new RateLimiter(1, 1).acquire();
    assertEquals(made, []);
    await errorOf(
      taskScope(({ signal }) => never().then(() => signal), { timeout: 0 }),
    );
    assertEquals(made, ["error"]);
  } finally {
    Object.assign(globalThis, saved);
    for (const type of classes) Object.setPrototypeOf(type, Error);
  }
});

taskTest(
  "an inner call's grace ends first, so that its owner can still go on by itself",
  async ({ log, reported }) => {
    const outer = taskScope(async ({ signal, defer }) => {
      defer(() => log.push("outer closed"));
      await errorOf(taskScope(never, { signal, label: "inner" }));
      log.push("inner settled");
    }, { timeout: 1, label: "outer" });
    await assertRejects(() => outer, TimeoutError);
    assertEquals(log, ["inner settled", "outer closed"]);
    assertEquals(reported.splice(0).map(String), [
      "TimeoutError: Timed out after 10000 ms: waiting for inner to stop; left behind",
    ]);
  },
);

taskTest(
  "each call keeps its own grace, and work is named as left behind only once",
  async ({ clock, reported }) => {
    for (const [grace, wait] of [[5, 6], [50, 21]] as const) {
      const start = clock.now();
      await errorOf(
        taskScope(({ signal }) => taskScope(never, { signal, grace }), {
          timeout: 1,
          grace: 20,
        }),
      );
      assertEquals(clock.now() - start, wait);
      await sleep(100);
      assertEquals(reported.splice(0).length, 1);
    }
  },
);

taskTest(
  "an owner's stop does not fail a scope that is already in its clean-ups",
  async () => {
    let inner;
    const closing = ({ defer }: Scope) => (defer(() => sleep(50)), "committed");
    await errorOf(
      taskScope(({ signal }) => inner = taskScope(closing, { signal }), {
        timeout: 10,
      }),
    );
    assertEquals(await inner, "committed");
  },
);

taskTest(
  "a limit's timer goes as soon as the limit can no longer matter",
  async ({ clock }) => {
    const controller = new AbortController();
    const stopped = errorOf(
      taskScope(() => sleep(5).then(), {
        timeout: 99,
        grace: 70,
        signal: controller.signal,
      }),
    );
    controller.abort();
    assertEquals(clock.pending().map(({ due }) => due), [5, 70]);
    await stopped;

    let left;
    const readLater: Task<unknown> = ({ signal }) =>
      sleep(1).then(() => left = timeLeft(signal));
    await taskScope(({ signal }) =>
      timed.callWithTimeout((own) => void taskScope(readLater, own), 10, {
        signal,
      })
    );
    assertEquals(left, Infinity);
  },
);
