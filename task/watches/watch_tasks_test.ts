import { AsyncLocalStorage } from "node:async_hooks";
import { inspect } from "node:util";
import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import * as belay from "../../mod.ts";
import { withVirtualTime } from "../../testing/mod.ts";
import {
  bad,
  boom,
  flush,
  never,
  refusingScheduler,
  throwBoom,
} from "../../tests/_support.ts";
import { errorOf, failAfter, taskTest } from "../../tests/_tasks.ts";

const { ConcurrencyLimiter, retry, sleep, taskScope, Upstream, watchTasks } =
  belay;
const hang = ({ signal }: belay.TaskContext) => sleep(Infinity, { signal });

taskTest("a snapshot is the tree of live work, as plain data", async () => {
  const before = errorOf(taskScope(hang, { timeout: 9 }));
  using watch = watchTasks();
  const limiter = new ConcurrencyLimiter(1);
  const page = errorOf(taskScope(({ fork, signal }) => {
    fork(function query(context) {
      return limiter.run((own) => hang(own), { ...context, timeout: 30 });
    });
    limiter.run(hang, { signal, key: "secret", label: "second" });
    return retry(() => throwBoom(), { signal, minDelay: 20 });
  }, { label: "page", timeout: 100 }));
  await sleep(5);
  const node = (kind: string, label: string, more: object = {}) => (
    {
      kind,
      label,
      state: "running",
      age: 5,
      timeLeft: 95,
      children: [],
      ...more,
    }
  );
  assertEquals(JSON.parse(JSON.stringify(watch.snapshot())), [
    node("scope", "page", {
      children: [
        node("fork", "query", {
          children: [node("run", "run", { timeLeft: 25 })],
        }),
        node("run", "second", { state: "waiting", waitingFor: "a slot" }),
        node("retry", "retry", {
          state: "waiting",
          waitingFor: "a retry's delay",
        }),
      ],
    }),
  ]);
  await Promise.all([before, page]);
  assertEquals([watch.snapshot(), `${watch}`], [[], "No task is in progress."]);
});

taskTest(
  "the text folds like siblings, and shows work that was left behind",
  async ({ reported }) => {
    using watch = watchTasks();
    const orders = new Upstream("orders", {
      maxAttempts: 3,
      concurrency: 10,
      attemptTimeout: 800,
      minDelay: 0,
      waitForReady: true,
    });
    await errorOf(
      taskScope(() => sleep(300_000).then(), { label: "im\nport", timeout: 1 }),
    );
    await sleep(240_000);
    const controller = new AbortController();
    const serve = (failures: number) =>
      errorOf(taskScope(
        ({ signal }) =>
          orders.run(
            (own) => own.attempt > failures ? hang(own) : throwBoom(),
            { signal },
          ),
        { label: "GET /page", signal: controller.signal },
      ));
    const pages = Array.from({ length: 10 }, () => serve(1));
    await sleep(1);
    pages.push(...Array.from({ length: 402 }, () => serve(0)));
    await sleep(719);
    assertEquals(`${watch}`.split("\n"), [
      "412 × GET /page  running, oldest 0.7 s",
      "  402 × orders  waiting for a slot, oldest 0.7 s",
      "   10 × orders  running, attempt 2, oldest 0.7 s, 80 ms left",
      "  1 × im port  left behind, 4 min",
    ]);
    controller.abort();
    await Promise.all([...pages, sleep(60_000)]);
    assertEquals([watch.snapshot(), reported.splice(0).length], [[], 1]);
  },
);

taskTest("each kind of wait is named", async ({ abortAfter }) => {
  using watch = watchTasks();
  const signal = abortAfter(9);
  const rate = new belay.RateLimiter(1, 500);
  const models = new Upstream("models", {
    quotas: { tokens: { permits: 1, per: 500 } },
  });
  await Promise.all([rate.acquire(), models.run(() => {})]);
  async function* quiet(context: belay.TaskContext) {
    yield await taskScope(hang, context);
  }
  const calls = [
    taskScope((context) => rate.acquire(context), { signal }),
    models.run(never, { signal }),
    belay.forEachConcurrent(quiet, never, { concurrency: 1, signal }),
    belay.streamConcurrent([1, 2], () => 0, { concurrency: 1, signal }).next(),
    taskScope(({ defer }) => defer(() => sleep(9))),
    taskScope(() => sleep(9).then(), { timeout: 1 }),
  ].map(errorOf);
  await sleep(5);
  assertEquals(
    watch.snapshot().map((
      { waitingFor, state, children },
    ) => [waitingFor ?? state, children.length]),
    [
      ["a permit (1 in 500 ms)", 0],
      ["a permit of tokens", 1],
      ["the source", 1],
      ["its reader", 0],
      ["a clean-up", 0],
      ["stopping", 0],
    ],
  );
  await Promise.all(calls);
});

taskTest(
  "onEnd is told how each call and attempt went",
  async ({ abortAfter }) => {
    const lines: string[] = [];
    using _ = watchTasks(({ kind, label, outcome, waited, ran, ...rest }) =>
      lines.push(
        `${kind} ${label} ${outcome} ${waited}+${ran} ${
          Object.values(rest).map((error) => (error as Error).name)
        }`,
      )
    );
    const limiter = new ConcurrencyLimiter(1, { maxQueued: 2 });
    await Promise.allSettled([
      limiter.run(() => sleep(5)),
      limiter.run(hang, { timeout: 7 }),
      limiter.run(hang, { signal: abortAfter(3) }),
      limiter.run(hang),
    ]);
    const shop = new Upstream("shop", {
      maxAttempts: 3,
      quotas: { requests: { permits: 1, per: 200 } },
      jitter: 0,
    });
    await shop.run(({ attempt }) =>
      attempt < 2 ? failAfter(1, boom)() : sleep(2)
    );
    await retry(() => {}, { label: "once" });
    await belay.mapConcurrent(["secret"], () => {}, { concurrency: 1 });
    assertEquals(lines, [
      "run hang rejected 0+0 RejectedError",
      "run hang cancelled 3+0 AbortError",
      "run run succeeded 0+5 ",
      "run hang timed out 5+7 TimeoutError",
      "attempt shop failed 0+1 Error",
      "attempt shop succeeded 99+2 ",
      "upstream shop succeeded 99+103 ",
      "attempt once succeeded 0+0 ",
      "retry once succeeded 0+0 ",
      "item map succeeded 0+0 ",
      "map map succeeded 0+0 ",
    ]);
  },
);

taskTest(
  "several watches each see their own calls, and their errors are reported",
  async ({ reported }) => {
    const seen: string[] = [];
    const first = watchTasks(throwBoom);
    const early = taskScope(() => sleep(5));
    const second = watchTasks((
      { label },
    ) => (seen.push(label), Promise.reject("async")));
    const late = taskScope(() => sleep(9), { label: "late" });
    assertEquals([first.snapshot().length, second.snapshot().length], [2, 1]);
    await early;
    first.stop();
    assertEquals([first.snapshot().length, second.snapshot().length], [0, 1]);
    await late;
    second.stop();
    await taskScope(() => sleep(1));
    assertEquals([seen, reported.splice(0)], [["late"], [boom, "async"]]);
    assertThrows(() => watchTasks(bad(1)), TypeError, "onEnd: 1");
  },
);

Deno.test("onEnd runs in the async context of the call, whoever ends it", async () => {
  const als = new AsyncLocalStorage();
  const seen: unknown[] = [];
  const controller = new AbortController();
  using _ = watchTasks(() => seen.push(als.getStore()));
  const limiter = new ConcurrencyLimiter(1);
  const calls = ["a", "b"].map((id) =>
    als.run(id, () => errorOf(limiter.run(hang, controller)))
  );
  als.run("stranger", () => controller.abort());
  await Promise.all(calls);
  assertEquals(seen, ["b", "a"]);
});

Deno.test("with no watch on, no clock is read", async () => {
  const scheduler = { ...refusingScheduler, now: throwBoom };
  watchTasks().stop();
  const work = () =>
    new ConcurrencyLimiter(1).run(() => retry(() => 1, { scheduler }), {
      scheduler,
    });
  assertEquals([await work(), await withVirtualTime(work)], [1, 1]);
});

Deno.test("100,000 tasks, wide or deep, give a whole snapshot and a short text", async () => {
  using watch = watchTasks();
  const gate = new belay.SettableFuture<void>();
  const opened = gate.then();
  const wide = taskScope(({ fork }) => {
    for (let n = 1; n < 100_000; n++) {
      fork(() => opened, { label: `${n}`.repeat(n % 1000 ? 1 : 999) });
    }
  });
  assertEquals(watch.snapshot()[0]!.children.length, 99_999);
  assert(`${watch}`.length < 3000 && `${watch}`.endsWith("… and 99979 more"));

  const deep = new belay.SettableFuture<void>();
  let depth = 0;
  const descend: belay.Task<void> = async ({ signal }) => {
    await null;
    if (++depth < 20_000) taskScope(descend, { signal });
    else await (deep.set(), opened);
  };
  const root = taskScope(descend, { timeout: 600_000 });
  await deep;
  let levels = 0;
  for (let at = watch.snapshot()[1]; at; at = at.children[0]) levels++;
  assertEquals([levels, `${watch}`.length < 5000], [20_000, true]);
  gate.set();
  await Promise.all([wide, root]);
});

Deno.test("limiters print their settings and counts", async () => {
  const limiter = new ConcurrencyLimiter(1, { maxQueued: 5 });
  const rate = new belay.RateLimiter(2, 100);
  const flights = new belay.SingleFlight();
  const shop = new Upstream("shop", {
    quotas: { tokens: { permits: 9, per: 1000 } },
    concurrency: 2,
  });
  const calls = [1, 2].flatMap(
    () => [limiter.run(flush), flights.run(flush), rate.acquire()],
  );
  assertEquals([limiter, rate, flights, shop].map((each) => inspect(each)), [
    "ConcurrencyLimiter { concurrency: 1, perKey: 1, maxQueued: 5, queueTimeout: Infinity, running: 1, queued: 1 }",
    "RateLimiter { permits: 2, per: 100, burst: 1, queued: 1 }",
    "SingleFlight { running: 1, callers: 2 }",
    'Upstream { name: "shop", state: up, running: 0, queued: 0, concurrency: 2, maxQueued: Infinity, ' +
    "quotas: [9 tokens in 1000 ms], maxAttempts: 3, attemptTimeout: Infinity, waitForReady: false }",
  ]);
  await Promise.all(calls);
});

Deno.test("a test that cannot finish names its innermost tasks, and who holds their slot", async () => {
  const limiter = new ConcurrencyLimiter(1);
  const stuck = withVirtualTime(
    () =>
      taskScope(
        ({ fork }) =>
          fork(({ signal }) =>
            limiter.run(
              ({ signal }) => limiter.run(never, { signal, label: "inner" }),
              {
                signal,
                label: "outer",
              },
            )
          ),
        { label: "import" },
      ),
    { stallTimeout: 1 },
  );
  const { message } = await assertRejects(() => stuck, belay.IllegalStateError);
  assertEquals(
    message.split(/waiting for |\. Likely causes/)[1],
    "import > fork > outer > inner > a slot, held by outer",
  );
});

Deno.test("a watch misses a run that was queued before it, and hears of a stream in its maker's context", async () => {
  const als = new AsyncLocalStorage();
  const seen: string[] = [];
  const limiter = new ConcurrencyLimiter(1);
  const early = [limiter.run(flush), limiter.run(flush)];
  using _ = watchTasks(({ kind }) => seen.push(`${kind} in ${als.getStore()}`));
  const stream = als.run(
    "maker",
    () => belay.streamConcurrent([], never, { concurrency: 1 }),
  );
  await Promise.all([...early, als.run("reader", () => stream.next())]);
  assertEquals(seen, ["stream in maker"]);
});

taskTest("a task that returns its wait for a permit is waiting", async () => {
  using watch = watchTasks();
  const rate = new belay.RateLimiter(1, 1000);
  rate.tryAcquire();
  const call = retry(() => rate.acquire());
  assertEquals(
    watch.snapshot().flatMap(({ children }) => children)[0]!.state,
    "waiting",
  );
  await call;
});

taskTest(
  "a source that ignores a drain and a stop is shown as left behind",
  async ({ reported, abortAfter }) => {
    using watch = watchTasks();
    await errorOf(belay.forEachConcurrent(() => never<never[]>(), () => {}, {
      concurrency: 1,
      drain: abortAfter(1),
      signal: abortAfter(2),
      grace: 10,
    }));
    assertEquals(reported.splice(0).length, 1);
    assertEquals(
      watch.snapshot().map(({ kind, state }) => [kind, state]),
      [["source", "left behind"]],
    );
  },
);
