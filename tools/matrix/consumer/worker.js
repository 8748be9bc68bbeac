// Runs in workerd. Its test sends requests to itself.

import { SettableFuture, sleep, transform } from "@belay/concurrent/future";
import {
  createService,
  healthHandler,
  runServices,
  ServiceManager,
} from "@belay/concurrent/service";
import {
  ConcurrencyLimiter,
  mapConcurrent,
  RateLimiter,
  retry,
  taskScope,
} from "@belay/concurrent/task";
import { checkSharing, serveShared } from "./sharing.js";
import { withVirtualTime } from "@belay/concurrent/testing";
import { SimpleTimeLimiter } from "@belay/concurrent/timelimit";

const timed = new SimpleTimeLimiter();
const nap = (context) => sleep({ hours: 1 }, context);
const nameOf = (promise) => promise.catch((error) => error.name);

async function exercise() {
  const limiter = new ConcurrencyLimiter(1);
  const rate = new RateLimiter(100, 1000);
  const manager = new ServiceManager([createService({ run: () => sleep(1) })]);
  return [
    await transform(sleep(1), () => "woke"),
    await nameOf(timed.callWithTimeout(nap, 5)),
    await nameOf(taskScope(({ fork }) => fork(nap), { timeout: 5 })),
    await mapConcurrent(
      [1, 2],
      (n, context) => limiter.run(() => rate.acquire().then(() => n), context),
      { concurrency: 2 },
    ),
    await retry(({ attempt }) => attempt < 2 ? Promise.reject() : attempt, {
      minDelay: 1,
    }),
    (await runServices(manager)).reason,
    healthHandler(manager)(new Request("http://localhost/livez")).status,
  ].join(" ");
}

function expect(actual, expected) {
  if (actual !== expected) throw new Error(`Got ${actual}, not ${expected}`);
}

// One request hands a function over, and another completes its input.
const shared = new SettableFuture();
async function share(isFirst) {
  if (!isFirst) return `${await sleep(5).then(() => shared.set(1))}`;
  const step = transform(shared, (n) => n + 1);
  while (!step.isDone()) await sleep(1);
  return `${await step}`;
}

export default {
  async fetch({ url }) {
    const path = new URL(url).pathname;
    if (path.startsWith("/shared/")) {
      return new Response(await serveShared(path));
    }
    return new Response(
      await (path === "/" ? exercise() : share(path === "/first")),
    );
  },
  async test(_, { SELF }) {
    const replies = await Promise.all(
      [1, 2].map(() => SELF.fetch("http://localhost/")),
    );
    for (const reply of replies) {
      expect(
        await reply.text(),
        "woke TimeoutError TimeoutError 1,2 2 finished 200",
      );
    }
    await checkSharing(SELF, expect);
    const sharers = ["first", "second"].map(async (path) =>
      (await SELF.fetch(`http://localhost/${path}`)).text()
    );
    expect(`${await Promise.all(sharers)}`, "2,true");
    expect(
      await withVirtualTime((clock) => nap({}).then(() => clock.now())),
      3_600_000,
    );
    const dateAfterWait = async () => {
      await new Promise((wake) => setTimeout(wake, 3_600_000));
      return Date.now();
    };
    expect(await withVirtualTime(dateAfterWait, { date: 0 }), 3_600_000);
    expect(
      await nameOf(withVirtualTime(() => sleep(Infinity), { stallTimeout: 5 })),
      "IllegalStateError",
    );
  },
};
