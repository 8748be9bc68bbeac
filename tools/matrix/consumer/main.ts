// A user's program. It touches every entry, and pins the types that they infer.

import assert from "node:assert/strict";
import * as all from "@belay/concurrent";
import * as Futures from "@belay/concurrent/future";
import {
  AbstractIdleService,
  createService,
  healthHandler,
  runServices,
  ServiceManager,
} from "@belay/concurrent/service";
import {
  ConcurrencyLimiter,
  forEachConcurrent,
  mapConcurrent,
  type MapOptions,
  retry,
  type RetryOptions,
  streamConcurrent,
  taskScope,
  watchTasks,
} from "@belay/concurrent/task";
import {
  explore,
  FakeScheduledExecutor,
  FakeTimeLimiter,
  withVirtualTime,
} from "@belay/concurrent/testing";
import {
  type ListenableFuture,
  SimpleTimeLimiter,
  type TimeLimiter,
  TimeoutError,
} from "@belay/concurrent/timelimit";
import {
  callSyncWithTimeout,
  newIsolatedProxy,
} from "@belay/concurrent/timelimit/preemptive";
import { Upstream } from "@belay/concurrent/upstream";
import { redisStore } from "@belay/concurrent/upstream/redis";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends
  <T>() => T extends B ? 1 : 2 ? true : false;

/** `pin<T>()(value)` compiles only if `value` is exactly a `T`. */
const pin = <Expected>() =>
<Actual>(
  value: Actual,
  ..._: Same<Actual, Expected> extends true ? [] : [never]
): Actual => value;

// @ts-expect-error: this shows that a pin can fail.
pin<string>()(JSON.parse("1"));

assert.equal(all.TimeoutError, TimeoutError);

const one = Futures.immediateFuture(1);
const tuple = pin<ListenableFuture<[number, string]>>()(
  Futures.allAsList([one, Promise.resolve("a")]),
);
pin<ListenableFuture<number[]>>()(Futures.allAsList(new Set([one])));
pin<ListenableFuture<[number | null]>>()(Futures.successfulAsList([one]));
pin<ListenableFuture<number | string>>()(
  Futures.firstCompleted([one, Promise.resolve("a")]),
);
pin<ListenableFuture<string>>()(
  Futures.transform(one, (n) => Promise.resolve(`${n}`)),
);
const asPromise: Promise<[number, string]> = tuple;
assert.deepEqual(await asPromise, [1, "a"]);

const scheduler = new FakeScheduledExecutor();
const late = new SimpleTimeLimiter({ scheduler }).callWithTimeout(
  () => new Promise<string>(() => {}),
  { hours: 1 },
);
const caught = Futures.catching(
  late,
  TimeoutError,
  (error) => pin<TimeoutError>()(error).timeout,
);
assert.equal(
  await scheduler.run(pin<ListenableFuture<string | number>>()(caught)),
  3_600_000,
);
await explore((clock) => Futures.sleep(1, { scheduler: clock }), { runs: 2 });

const scoped = taskScope(async ({ fork, signal }) => {
  const forked = pin<ListenableFuture<number>>()(
    fork(() => Promise.resolve(1)),
  );
  const run = pin<Promise<string>>()(
    new ConcurrencyLimiter(1).run(() => "a", { signal }),
  );
  const retried = pin<Promise<number>>()(
    retry(({ attempt }) => Promise.resolve(attempt), {
      onLateResult: (late) => pin<number>()(late),
    }),
  );
  const options = { signal, concurrency: 1 };
  const stream = pin<AsyncGenerator<string, void, undefined>>()(
    streamConcurrent([1], (n) => `${n}`, options),
  );
  const mapped = pin<Promise<number[]>>()(
    mapConcurrent(
      stream,
      (text, { index }) => Promise.resolve(text.length + index),
      options,
    ),
  );
  return `${await Promise.all([forked, run, retried, mapped])}`;
});
assert.equal(
  await pin<Promise<string>>()(withVirtualTime(() => scoped)),
  "1,a,1,1",
);

await taskScope(({ fork }) => {
  fork(() => 1, { label: "one", onLateResult: (late) => pin<number>()(late) });
});
const hooks: RetryOptions<number> = {
  isRetriable: () => Promise.resolve(true),
  retryAfter: () => "1",
};
await retry(() => 1, hooks);

const mapOptions: MapOptions = { concurrency: 1 };
pin<Promise<string[]>>()(
  mapConcurrent([1], (n) => pin<number>()(n).toFixed(), mapOptions),
);
using watch = watchTasks();
await forEachConcurrent(
  async function* ({ signal }) {
    yield await Promise.resolve(signal.aborted);
  },
  (item) => pin<boolean>()(item),
  { concurrency: 1, onSkipped: (item) => pin<boolean>()(item) },
);
assert.deepEqual(watch.snapshot(), []);

const models = new Upstream("models", {
  quotas: { tokens: { permits: 9, per: 1 } },
});
await pin<Promise<number>>()(
  models.run(({ attempt, setCost }) => (setCost({ tokens: 1 }), attempt), {
    cost: { tokens: 2 },
  }),
);
// @ts-expect-error: it has no such quota.
assert.throws(() => models.run(() => 1, { cost: { requests: 1 } }));
const store = redisStore((command: string[]) => Promise.resolve(command));
assert.equal(new all.Upstream("shared", { store }).status().state, "up");

class Client {
  readonly size: number = 1;
  readonly users = { has: (id: number): boolean => id > 0 };
  #calls = 0;
  query<Row>(row: Row): Promise<Row[]> {
    return Promise.resolve([row]);
  }
  find(id: number): Promise<string>;
  find(ids: number[]): Promise<string[]>;
  find(id: number | number[]): Promise<string | string[]> {
    this.#calls++;
    return Promise.resolve(Array.isArray(id) ? id.map(String) : `#${id}`);
  }
}
const limiter: TimeLimiter = new FakeTimeLimiter();
pin<Client>()(new SimpleTimeLimiter().newProxy(new Client(), 1));
const proxy = pin<Client>()(limiter.newProxy(new Client(), 1));
pin<number>()(proxy.size);
assert.equal(pin<boolean>()(proxy.users.has(0)), false);
await pin<Promise<{ id: number }[]>>()(proxy.query<{ id: number }>({ id: 1 }));
assert.deepEqual(await pin<Promise<string[]>>()(proxy.find([7])), ["7"]);
const found = pin<ListenableFuture<string>>()(Futures.toFuture(proxy.find(7)));
assert.equal(await found, "#7");

class Pool extends AbstractIdleService {
  protected startUp(): void {}
  protected shutDown(): void {}
}
const pool = new Pool();
const job = createService({ run: () => void manager.stopAsync() });
const manager: ServiceManager = new ServiceManager([pool, job], {
  dependencies: [[job, [pool]]],
});
assert.deepEqual(await runServices(manager), {
  exitCode: 0,
  reason: "finished",
});
assert.equal(
  healthHandler(manager)(new Request("http://localhost/livez")).status,
  200,
);

assert.equal(pin<number>()(callSyncWithTimeout(() => 1, 5000)), 1);
await using heavy = newIsolatedProxy<{ spin(): void }>(
  "data:text/javascript,export function spin() { while (true); }",
  50,
);
await assert.rejects(heavy.spin(), TimeoutError);

console.log("The consumer ran");
