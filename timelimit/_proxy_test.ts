import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertStrictEquals,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { getDone, sleep } from "../future/mod.ts";
import { FakeScheduledExecutor } from "../testing/mod.ts";
import {
  bad,
  boom,
  captureErrors,
  never,
  reasonOf,
  throwBoom,
} from "../tests/_support.ts";
import { SimpleTimeLimiter } from "./mod.ts";

const scheduler = new FakeScheduledExecutor();
const limiter = new SimpleTimeLimiter({ scheduler });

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

Deno.test("newProxy() passes errors as they are", () => {
  assertStrictEquals(
    reasonOf(limiter.newProxy({ throwBoom }, 10).throwBoom()),
    boom,
  );
});

Deno.test("newProxy() hands each call's signal to withSignal", () => {
  let got: unknown[] = [];
  const target = { find: (...args: unknown[]) => (got = args, never()) };
  const proxy = limiter.newProxy(target, 10, {
    withSignal: (args, signal, method) => [...args, method, signal],
  });
  proxy.find(1).cancel();
  assertEquals(got.slice(0, 2), [1, "find"]);
  assert((got[2] as AbortSignal).aborted);
});

Deno.test("newProxy() works on private fields, Maps and frozen objects", () => {
  class Counter {
    #count = 0;
    add() {
      return ++this.#count;
    }
    get count() {
      return this.#count;
    }
    set count(value) {
      this.#count = value;
    }
  }
  const counter = limiter.newProxy(new Counter(), 10);
  counter.count = 5;
  assertEquals([getDone(counter.add()), counter.count], [6, 6]);
  assertInstanceOf(counter, Counter);
  assertStrictEquals(counter.constructor, Counter);

  const map = limiter.newProxy(new Map([["a", 1]]), 10);
  assertEquals([getDone(map.get("a")), map.size, [...map]], [1, 1, [["a", 1]]]);

  const frozen = limiter.newProxy(Object.freeze({ one: () => 1, two: 2 }), 10);
  assertEquals([getDone(frozen.one()), Object.keys(frozen), "two" in frozen], [
    1,
    ["one", "two"],
    true,
  ]);
  assertEquals(getDone({ ...frozen }.one()), 1);
});

Deno.test("newProxy() works on functions", () => {
  const add = limiter.newProxy(
    Object.assign((a: number, b: number) => a + b, { zero: () => 0 }),
    10,
  );
  assertEquals(
    [add(1, 2), add.call(null, 3, 4), add.bind(null, 5)(6), add.zero()].map(
      getDone,
    ),
    [3, 7, 11, 0],
  );
  const anonymous = limiter.newProxy(() => never(), 10)();
  scheduler.tick(10);
  assertStringIncludes(reasonOf(anonymous).message, "anonymous");
});

Deno.test("newProxy() is not thenable, and leaves Object.prototype's methods alone", async () => {
  const proxy = limiter.newProxy(
    { then: throwBoom, toString: () => "text" },
    10,
  );
  assertStrictEquals(await proxy, proxy);
  assertEquals(`${proxy}`, "text");
});

Deno.test("newProxy() follows changes to its target", () => {
  const target: { f?: () => number } = { f: () => 1 };
  const proxy = limiter.newProxy(target, 10);
  assertStrictEquals(proxy.f, proxy.f);
  target.f = () => 2;
  assertEquals(getDone(proxy.f!()), 2);
  delete proxy.f;
  Object.defineProperty(proxy, "g", {
    value: 1,
    enumerable: true,
    configurable: true,
  });
  assertEquals<object>(target, { g: 1 });
});

Deno.test("newProxy() refuses bad arguments", () => {
  assertThrows(
    () => limiter.newProxy(bad(null), 10),
    TypeError,
    "target: null",
  );
  assertThrows(() => limiter.newProxy({}, 0), RangeError, "timeout");
  assertThrows(
    () => limiter.newProxy({}, 1, { withSignal: bad(true) }),
    TypeError,
    "withSignal",
  );
  assertThrows(
    () => limiter.newProxy({}, 1, { onLateResult: bad(true) }),
    TypeError,
    "onLateResult",
  );
});

Deno.test("newProxy() gives onLateResult each value that its caller will not get", async () => {
  const late: unknown[] = [];
  const onLateResult = (value: unknown, method: string) =>
    late.push([value, method]);
  const connect = async (ms: number) => (await sleep(ms, { scheduler }), ms);
  const pool = limiter.newProxy({ connect }, 10, { onLateResult });
  const [quick, slow, cancelled] = [5, 20, 7].map((ms) => pool.connect(ms));
  const direct = limiter.newProxy(connect, 10, { onLateResult })(30);
  cancelled!.cancel();
  const calls = Promise.allSettled([slow, direct]);
  await scheduler.tickAsync(30);
  await calls;
  assertEquals([await quick, late], [5, [[7, "connect"], [20, "connect"], [
    30,
    "connect",
  ]]]);
});

Deno.test("newProxy() reports an onLateResult that throws or rejects", async () => {
  for (const onLateResult of [throwBoom, () => Promise.reject(boom)]) {
    using errors = captureErrors();
    const connect = () => sleep(5, { scheduler }).then();
    limiter.newProxy({ connect }, 10, { onLateResult }).connect().cancel();
    await scheduler.tickAsync(10);
    assertEquals(errors.list, [boom]);
  }
});

Deno.test("newProxy() does not reach a nested object, and awaits a query builder", async () => {
  const ran: string[] = [];
  const builder = (sql: string) => ({
    where: (test: string) => builder(`${sql} WHERE ${test}`),
    then: (resolve: (count: number) => void) => resolve(ran.push(sql)),
  });
  const db = { admin: { never }, delete: () => builder("DELETE") };
  const proxy = limiter.newProxy(db, 10);
  assertStrictEquals(proxy.admin, db.admin);
  await proxy.delete();
  await limiter.callWithTimeout(
    async () => await db.delete().where("id = 1"),
    10,
  );
  assertEquals(ran, ["DELETE", "DELETE WHERE id = 1"]);
});
