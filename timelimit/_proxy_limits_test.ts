// The waits that a proxy limits. `_proxy_test.ts` has how it acts as its target.

import { runInNewContext } from "node:vm";
import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertRejects,
  assertStrictEquals,
  assertStringIncludes,
} from "@std/assert";
import { FluentFuture, getDone, sleep, toFuture } from "../future/mod.ts";
import { timeLeft } from "../task/mod.ts";
import { FakeScheduledExecutor, FakeTimeLimiter } from "../testing/mod.ts";
import {
  boom,
  captureErrors,
  never,
  reasonOf,
  throwBoom,
  unhandledIn,
} from "../tests/_support.ts";
import { type ProxyOptions, SimpleTimeLimiter, TimeoutError } from "./mod.ts";

const scheduler = new FakeScheduledExecutor();
const limiter = new SimpleTimeLimiter({ scheduler });

/** A native promise of `value`, which nothing can cancel. */
const after = <T>(ms: number, value?: T) =>
  sleep(ms, { scheduler }).then(() => value as T);

/** Asserts that `wait` is pending 9 ms from now, and has timed out after 10. */
async function assertTimesOut(wait: PromiseLike<unknown>, name: string) {
  const future = toFuture(wait);
  future.catch(() => {});
  await scheduler.tickAsync(9);
  assertEquals(future.peek().status, "pending");
  await scheduler.tickAsync(1);
  assertInstanceOf(reasonOf(future), TimeoutError);
  assert(reasonOf(future).message.endsWith(`waiting for ${name}`), `${future}`);
}

/** Options that note the signal of each call, by the call's name. */
function spyOnSignals() {
  const signals: Record<string, AbortSignal> = {};
  const options: ProxyOptions = {
    withSignal: (args, signal, method) => (signals[method] = signal, args),
  };
  return { signals, options };
}

/** A database whose queries run each time that they are awaited. */
function database() {
  const ran: string[] = [];
  const query = (sql: string) => ({
    sql,
    where: (test: string | { sql: string }) =>
      query(`${sql} WHERE ${typeof test === "string" ? test : test.sql}`),
    then<A, B>(
      onValue?: ((sql: string) => A | PromiseLike<A>) | null,
      onError?: ((error: unknown) => B | PromiseLike<B>) | null,
    ) {
      ran.push(sql);
      const result = sql.includes("slow") ? never() : Promise.resolve(sql);
      return result.then(onValue, onError);
    },
  });
  const rollBack = (_: unknown[]) => Promise.reject(boom);
  return { ran, db: { delete: () => query("DELETE"), raw: query, rollBack } };
}

Deno.test("newProxy() limits each call anew, and cancels a method's future", () => {
  const proxy = limiter.newProxy({
    nap: (ms: number) => sleep(ms, { scheduler }),
  }, 10);
  scheduler.tick(100);
  const [quick, slow] = [proxy.nap(9), proxy.nap(99)];
  scheduler.tick(10);
  assertEquals(getDone(quick), undefined);
  assertStringIncludes(reasonOf(slow).message, "waiting for nap");
  assertEquals(scheduler.pendingCount, 0);
});

Deno.test("newProxy() stops a good and a bad method alike when time is short", async () => {
  for (const outcome of [() => "x", throwBoom]) {
    const { signals, options } = spyOnSignals();
    let finished = 0;
    const work = async () => {
      await sleep(20, { scheduler, signal: signals.work! });
      finished++;
      return outcome();
    };
    await assertTimesOut(
      limiter.newProxy({ work }, 10, options).work(),
      "work",
    );
    await scheduler.tickAsync(20);
    assertEquals(finished, 0);

    const call = limiter.newProxy({ work }, 30, options).work().catch((e) => e);
    await scheduler.tickAsync(20);
    assertEquals([await call, finished], [
      outcome === throwBoom ? boom : "x",
      1,
    ]);
  }
});

Deno.test("newProxy() passes a promise's value and error as they are", async () => {
  const connection = { release() {} };
  const proxy = limiter.newProxy({
    connect: () => Promise.resolve(connection),
    fail: () => Promise.reject(boom),
  }, 10);
  assertStrictEquals(await proxy.connect(), connection);
  assertStrictEquals(await assertRejects(() => proxy.fail()), boom);
});

Deno.test("newProxy() counts a promise's limit from the call, whatever its realm", async () => {
  for (const promise of [never(), runInNewContext("new Promise(() => {})")]) {
    const slow = () => (scheduler.tick(4), promise);
    const call = limiter.newProxy({ slow }, 16).slow();
    scheduler.tick(2);
    await assertTimesOut(call, "slow");
  }
  await assertTimesOut(limiter.newProxy(() => never(), 10)(), "anonymous");
});

Deno.test("newProxy() hands each call's signal to withSignal", () => {
  let got: unknown[] = [];
  const target = { find: (...args: unknown[]) => (got = args, never()) };
  const proxy = limiter.newProxy(target, 10, {
    withSignal: (args, signal, method) => [...args, method, signal],
  });
  toFuture(proxy.find(1)).cancel();
  assertEquals(got.slice(0, 2), [1, "find"]);
  assert((got[2] as AbortSignal).aborted);
});

Deno.test("newProxy() reaches a nested method, whose signal knows the limit", async () => {
  const { signals, options } = spyOnSignals();
  const left: number[] = [];
  const name = "chat.completions.create";
  async function create() {
    left.push(timeLeft(signals[name]!));
    await after(3);
    left.push(timeLeft(signals[name]!));
    await never();
  }
  const client = { chat: { completions: { create } } };
  const proxy = limiter.newProxy(client, 10, options);
  await assertTimesOut(proxy.chat.completions.create(), name);
  assertEquals(left, [10, 7]);
  assertInstanceOf(signals[name]!.reason, TimeoutError);
});

Deno.test("newProxy() runs a query only when its caller awaits it", async () => {
  for (const each of [limiter, new FakeTimeLimiter()]) {
    const { ran, db } = database();
    const proxy = each.newProxy(db, 10);
    const query = proxy.delete().where(proxy.raw("id = 1"));
    await assertRejects(() => proxy.rollBack([proxy.raw("INSERT")]));
    await scheduler.tickAsync(50);
    assertEquals(ran, []);
    const result = query.then();
    assertEquals(ran, ["DELETE WHERE id = 1"]);
    assertEquals([await result, ran.length], ["DELETE WHERE id = 1", 1]);
    assert(!("catch" in query) && Reflect.get(query, "catch") === undefined);
  }
});

Deno.test("newProxy() limits a builder from its `then`, with the signal of its first step", async () => {
  const { signals, options } = spyOnSignals();
  const query = limiter.newProxy(database().db, 10, options).delete().where(
    "id = 1",
  ).where("slow");
  scheduler.tick(50);
  assertEquals(signals.delete!.aborted, false);
  await assertTimesOut(query, "delete.where");
  assertEquals(Object.keys(signals), ["delete"]);
  assertInstanceOf(signals.delete!.reason, TimeoutError);
});

Deno.test("newProxy() limits a thenable that is a property, or the target returned by its method", async () => {
  const builder = {
    ready: { then() {} } as unknown as PromiseLike<void>,
    where: () => builder as unknown as PromiseLike<void>,
    then() {},
  };
  const proxy = limiter.newProxy(builder, 10);
  await assertTimesOut(proxy.ready, "ready");
  await assertTimesOut(proxy.where(), "where");
});

Deno.test("newProxy() keeps the methods of a promise's subclass, and limits each way to wait", async () => {
  class ApiPromise extends Promise<never> {
    #response = never();
    constructor() {
      super(() => {});
    }
    withResponse() {
      return this.#response;
    }
  }
  Object.defineProperty(ApiPromise, Symbol.species, { value: Promise });
  const { signals, options } = spyOnSignals();
  const proxy = limiter.newProxy({ get: () => new ApiPromise() }, 10, options);
  assertInstanceOf(proxy.get(), ApiPromise);
  await assertTimesOut(proxy.get().withResponse(), "get.withResponse");
  assert(signals.get!.aborted);
  await assertTimesOut(proxy.get().finally(() => {}), "get");
  await assertTimesOut(proxy.get().catch((e) => Promise.reject(e)), "get");

  assert(toFuture(proxy.get()).cancel());
  assertEquals([signals.get!.aborted, scheduler.pendingCount], [true, 0]);
});

Deno.test("newProxy() keeps the members of a native promise, which is limited from the call", async () => {
  const get = () => Object.assign(never(), { id: 7, json: () => never() });
  const proxy = limiter.newProxy({ get }, 10);
  const call = limiter.newProxy({ get }, 15).get();
  scheduler.tick(5);
  assertEquals(call.id, 7);
  await assertTimesOut(call, "get");
  assertEquals(
    await unhandledIn(() => assertTimesOut(proxy.get().json(), "get.json")),
    [],
  );
});

Deno.test("newProxy() gives a FluentFuture for a FluentFuture", () => {
  const get = () => FluentFuture.from(never());
  const call = limiter.newProxy({ get }, 10).get().catching(
    TimeoutError,
    () => "late",
  );
  scheduler.tick(10);
  assertEquals(getDone(call), "late");
});

Deno.test("newProxy() limits each next() of an async iterator, and shows that limit on its signal", async () => {
  const { signals, options } = spyOnSignals();
  async function* rows() {
    for (let i = 0; i < 3; i++) {
      await after(8);
      yield timeLeft(signals.rows!);
    }
    await never();
  }
  const iterator = limiter.newProxy({ rows }, 10, options).rows();
  for (let i = 0; i < 3; i++) {
    const next = iterator.next();
    await scheduler.tickAsync(30);
    assertEquals(await next, { value: 2, done: false });
  }
  await assertTimesOut(iterator.next(), "rows.next");
  assertEquals([Object.keys(signals), signals.rows!.aborted], [["rows"], true]);
});

Deno.test("newProxy() closes the iterator of a loop that has timed out", async () => {
  let open = 0;
  async function* rows() {
    open++;
    try {
      yield await after(15);
    } finally {
      open--;
    }
  }
  const { signals, options } = spyOnSignals();
  const iterables = {
    "rows.next": limiter.newProxy({ rows }, 10).rows(),
    "next": limiter.newProxy({ [Symbol.asyncIterator]: rows }, 10, options),
  };
  for (const [name, iterable] of Object.entries(iterables)) {
    const loop = async () => {
      for await (const _ of iterable) throwBoom();
    };
    await assertTimesOut(loop(), name);
    assertEquals(open, 1);
    await scheduler.tickAsync(5);
    assertEquals(open, 0);
  }
  assertEquals(signals, {});
});

Deno.test("newProxy() lets disposal take its time", async () => {
  class Session {
    #isOpen = true;
    isOpen = () => this.#isOpen;
    async [Symbol.asyncDispose]() {
      this.#isOpen = await after(50, false);
    }
  }
  const session = limiter.newProxy({ open: () => new Session() }, 10).open();
  const used = (async () => {
    await using _ = session;
  })();
  await scheduler.tickAsync(50);
  await used;
  assertEquals(session.isOpen(), false);
});

Deno.test("newProxy() releases a connection that comes late", async () => {
  const released: string[] = [];
  const lend = (name: string) => () =>
    after(20, { release: () => released.push(name) });
  const pool = { connect: lend("returned") };
  const target = {
    connect: lend("connect"),
    db: { getConnection: lend("getConnection") },
    acquire: () => ({ then: (fn: () => void) => lend("lazy")().then(fn) }),
    getPool: () => pool,
    reconnect: lend("reconnect"),
    empty: { connect: () => after(20) },
  };
  using errors = captureErrors();
  const proxy = limiter.newProxy(target, 10);
  const calls = Promise.allSettled([
    proxy.connect(),
    proxy.db.getConnection(),
    proxy.getPool().connect(),
    proxy.acquire(),
    proxy.reconnect(),
    proxy.empty.connect(),
    limiter.newProxy(target, 10, { onLateResult() {} }).connect(),
    limiter.newProxy(target, 30).connect(),
  ]);
  await scheduler.tickAsync(20);
  await calls;
  assertEquals(released, ["connect", "getConnection", "returned", "lazy"]);
  assertEquals(errors.list, []);
});

Deno.test("newProxy() gives onLateResult each value that its caller will not get", async () => {
  const late: unknown[] = [];
  const onLateResult = (value: unknown, method: string) =>
    late.push([value, method]);
  const connect = (ms: number) => after(ms, ms);
  const { pool } = limiter.newProxy({ pool: { connect } }, 10, {
    onLateResult,
  });
  const [quick, slow, cancelled] = [5, 20, 7].map((ms) => pool.connect(ms));
  const direct = limiter.newProxy(connect, 10, { onLateResult })(30);
  toFuture(cancelled!).cancel();
  const calls = Promise.allSettled([slow, direct]);
  await scheduler.tickAsync(30);
  await calls;
  assertEquals(await quick, 5);
  assertEquals(late, [
    [7, "pool.connect"],
    [20, "pool.connect"],
    [30, "connect"],
  ]);
});

Deno.test("newProxy() reports an onLateResult or a release that throws or rejects", async () => {
  for (const fail of [throwBoom, () => Promise.reject(boom)]) {
    for (const options of [{ onLateResult: fail }, {}]) {
      using errors = captureErrors();
      const connect = () => after(5, { release: fail });
      toFuture(limiter.newProxy({ connect }, 10, options).connect()).cancel();
      await scheduler.tickAsync(10);
      assertEquals(errors.list, [boom]);
    }
  }
});
