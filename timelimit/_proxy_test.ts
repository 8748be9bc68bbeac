// How a proxy acts as its target. `_proxy_limits_test.ts` has its waits.

import { EventEmitter, once } from "node:events";
import { inspect } from "node:util";
import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertStrictEquals,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { FakeScheduledExecutor, FakeTimeLimiter } from "../testing/mod.ts";
import {
  bad,
  boom,
  QueueExecutor,
  refusingScheduler,
  throwBoom,
  unhandledIn,
} from "../tests/_support.ts";
import { SimpleTimeLimiter } from "./mod.ts";

const scheduler = new FakeScheduledExecutor();
const limiter = new SimpleTimeLimiter({ scheduler });

class Fragment {
  #sql: string;
  constructor(sql: string) {
    this.#sql = sql;
  }
  static read(fragment: Fragment) {
    return fragment.#sql;
  }
}

Deno.test("newProxy() runs a method at once, and gives what it returns or throws", async () => {
  const limiters = [
    limiter,
    new FakeTimeLimiter(),
    new SimpleTimeLimiter({ scheduler, executor: new QueueExecutor() }),
    new SimpleTimeLimiter({ scheduler: refusingScheduler }),
  ];
  const unhandled = await unhandledIn(() => {
    for (const each of limiters) {
      const proxy = each.newProxy({ isAdmin: () => false, throwBoom }, 10);
      assertStrictEquals(proxy.isAdmin(), false);
      assertStrictEquals(assertThrows(() => proxy.throwBoom()), boom);
    }
  });
  assertEquals([unhandled, scheduler.pendingCount], [[], 0]);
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
  assertEquals([counter.add(), counter.count], [6, 6]);
  assertInstanceOf(counter, Counter);
  assertStrictEquals(counter.constructor, Counter);

  const map = limiter.newProxy(new Map([["a", 1]]), 10);
  assertEquals([map.get("a"), map.size, [...map]], [1, 1, [["a", 1]]]);

  const inner = Object.freeze({ one: () => 1, two: 2 });
  const frozen = limiter.newProxy(Object.freeze({ inner }), 10).inner;
  assertEquals(
    [frozen.one(), Object.keys(frozen), "two" in frozen],
    [1, ["one", "two"], true],
  );
  assertEquals({ ...frozen }.one(), 1);
});

Deno.test("newProxy() works on functions", () => {
  const add = limiter.newProxy(
    Object.assign((a: number, b: number) => a + b, { zero: () => 0 }),
    10,
  );
  assertEquals(
    [add(1, 2), add.call(null, 3, 4), add.bind(null, 5)(6), add.zero()],
    [3, 7, 11, 0],
  );
  assertEquals([add.length, add.zero.name], [2, "zero"]);
});

Deno.test("newProxy() keeps a method bound, unless it is called on another proxy", () => {
  function name(this: { id: string }) {
    return this.id;
  }
  const proxy = limiter.newProxy({
    a: { id: "a", name },
    b: { id: "b", name },
    unbound: () => name,
  }, 10);
  const detached = proxy.a.name as () => string;
  assertEquals(
    [detached(), proxy.b.name(), proxy.a.name.call(proxy.b)],
    ["a", "b", "b"],
  );
  assertEquals(proxy.unbound().call({ id: "c" }), "c");
});

Deno.test("newProxy() leaves `new` and `instanceof` as they are on the target", () => {
  class ApiError extends Error {}
  function Legacy(this: { sql: string }, fragment: Fragment) {
    this.sql = Fragment.read(fragment);
  }
  const Pool = Legacy as unknown as new (_: Fragment) => { sql: string };
  const raw = () => new Fragment("1");
  const proxy = limiter.newProxy({ ApiError, Pool, raw }, 10);
  assertStrictEquals(proxy.ApiError, ApiError);
  const pool = new proxy.Pool(proxy.raw());
  assertEquals(pool.sql, "1");
  assert(pool instanceof proxy.Pool && pool instanceof Pool);
  assertInstanceOf(new (limiter.newProxy(ApiError, 10))(), ApiError);
});

Deno.test("newProxy() prints and serializes as its target does", () => {
  class Client {
    region = "eu";
    chat = { model: "small", create() {} };
    started = { toJSON: (...args: unknown[]) => args.length };
  }
  const target = new Client();
  const proxy = limiter.newProxy(target, 10, {
    withSignal: (args, signal) => [...args, signal],
  });
  assertEquals(inspect(proxy), inspect(target));
  assertEquals(inspect(proxy.chat), inspect(target.chat));
  assertStringIncludes(inspect(proxy.chat.create), "create");
  assertEquals(JSON.stringify(proxy), JSON.stringify(target));
});

Deno.test("newProxy() is not thenable, and leaves Object.prototype's methods alone", async () => {
  const proxy = limiter.newProxy(
    { then: throwBoom, toString: () => "text" },
    10,
  );
  assertStrictEquals(await (proxy as object), proxy);
  assertEquals(`${proxy}`, "text");
});

Deno.test("newProxy() follows changes to its target", () => {
  const target: { f?: () => number } = { f: () => 1 };
  const proxy = limiter.newProxy(target, 10);
  assertStrictEquals(proxy.f, proxy.f);
  target.f = () => 2;
  assertEquals(proxy.f!(), 2);
  delete proxy.f;
  Object.defineProperty(proxy, "g", {
    value: 1,
    enumerable: true,
    configurable: true,
  });
  assertEquals<object>(target, { g: 1 });
  Object.setPrototypeOf(proxy, null);
  assertEquals(Object.getPrototypeOf(target), null);
});

Deno.test("newProxy() refuses to be frozen, and goes on working", () => {
  const target = { one: () => 1 };
  const proxy = limiter.newProxy(target, 10);
  assertThrows(() => Object.freeze(proxy), TypeError);
  assertThrows(
    () => Object.defineProperty(proxy, "two", { configurable: false }),
    TypeError,
  );
  assertEquals([Reflect.ownKeys(proxy), proxy.one()], [["one"], 1]);
  assert(Object.isExtensible(target));
});

Deno.test("newProxy() gives one proxy for one object, however it is reached", () => {
  class Client {
    cache = { client: this as Client, clear() {} };
    alias = this.cache;
    #session = new Fragment("");
    self = () => this;
    getCache = () => this.cache;
    session = () => this.#session;
  }
  for (const options of [{}, { withSignal: (args: unknown[]) => args }]) {
    const proxy = limiter.newProxy(new Client(), 10, options);
    assert(proxy.self() === proxy && proxy.cache.client === proxy);
    assert(proxy.getCache() === proxy.cache && proxy.cache === proxy.alias);
    assert(proxy.session() === proxy.session());
  }
});

Deno.test("newProxy() names a shared object by the path that the caller took", () => {
  const names: string[] = [];
  const repos = { list() {}, pages: { parent: {}, next() {} } };
  repos.pages.parent = repos;
  const proxy = limiter.newProxy(
    { repos, rest: { repos }, get: () => repos },
    10,
    {
      withSignal: (args, _, method) => (names.push(method), args),
    },
  );
  proxy.get().list();
  proxy.repos.list();
  proxy.rest.repos.list();
  const held = proxy.repos;
  assertStrictEquals(held.pages.parent, held);
  proxy.get();
  held.list();
  assertEquals(names, [
    "get",
    "repos.list",
    "rest.repos.list",
    "get",
    "repos.list",
  ]);
});

Deno.test("newProxy() unwraps its proxies when they come back", () => {
  const target = {
    table: new Fragment("users"),
    current: undefined as Fragment | undefined,
    raw: (sql: string) => new Fragment(sql),
    read: Fragment.read,
  };
  const proxy = limiter.newProxy(target, 10);
  assertEquals(proxy.read(proxy.raw("1")), "1");
  assertEquals(proxy.read(proxy.table), "users");
  assertEquals(limiter.newProxy(target, 99).read(proxy.raw("2")), "2");
  proxy.current = proxy.table;
  assertStrictEquals(target.current, target.table);
});

Deno.test("newProxy() unwraps the results of calls inside a copy of an argument", () => {
  const proxy = limiter.newProxy({
    raw: (sql: string) => new Fragment(sql),
    batch: (list: Fragment[]) => list.map(Fragment.read),
    find: (query: { where: { or: Fragment[] } }) =>
      Fragment.read(query.where.or[0]!),
  }, 10);
  const numbers = Array.from({ length: 1500 }, (_, i) => `${i}`);
  assertEquals(proxy.batch(numbers.map((sql) => proxy.raw(sql))), numbers);
  const fragment = proxy.raw("1");
  const query = { where: { or: [fragment] } };
  assertEquals(proxy.find(query), "1");
  assert(query.where.or[0] === fragment);
});

Deno.test("newProxy() passes other arguments as they are, and other clients keep their limits", () => {
  let got: unknown;
  const proxy = limiter.newProxy({
    raw: () => new Fragment(""),
    take: (value: unknown) => void (got = value),
  }, 10);
  proxy.raw();
  const cycle: unknown[] = [NaN];
  cycle.push(cycle, cycle, cycle);
  const other = limiter.newProxy({ raw: () => new Fragment("") }, 10);
  const getter = {
    get x() {
      return throwBoom();
    },
  };
  const values = [cycle, getter, throwBoom, { proxy }, other, [other.raw()]];
  for (const value of values) {
    proxy.take(value);
    assert(got === value);
  }
});

Deno.test("newProxy() works on an event emitter", async () => {
  const target = new (class Client extends EventEmitter {})();
  const proxy = limiter.newProxy(target, 10);
  const seen: unknown[] = [];
  const listener = (value: unknown) => seen.push(value);
  assert(proxy.on("ready", listener) === proxy);
  const ready = once(proxy, "ready");
  const connection = new Fragment("");
  assertEquals(proxy.emit("ready", connection), true);
  proxy.off("ready", listener);
  assert(seen[0] === connection && (await ready)[0] === connection);
  assertEquals(target.listenerCount("ready"), 0);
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
