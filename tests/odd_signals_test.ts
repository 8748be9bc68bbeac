import { assert, assertEquals, assertRejects } from "@std/assert";
import * as belay from "../mod.ts";
import { bad, never } from "./_support.ts";

const nap = ({ signal }: belay.TaskContext) => belay.sleep(1, { signal });

const CALLS: ((signal: AbortSignal | null) => PromiseLike<unknown>)[] = [
  (signal) => belay.sleep(1, { signal }),
  (signal) => belay.sleep(1).get({ signal }),
  (signal) =>
    new belay.SimpleTimeLimiter().callWithTimeout(nap, 9000, { signal }),
  (signal) => belay.taskScope(nap, { signal }),
  (signal) => belay.retry(nap, { signal }),
  (signal) =>
    belay.mapConcurrent([1], () => belay.sleep(1), { signal, concurrency: 1 }),
  (signal) => new belay.ConcurrencyLimiter(1).run(nap, { signal }),
  (signal) => {
    const rate = new belay.RateLimiter(1, 20);
    rate.tryAcquire();
    return rate.acquire({ signal });
  },
];

/** A signal as old polyfills make them: no `reason`, and no `this` for listeners. */
function oldController() {
  const listeners = new Set<() => void>();
  const signal = {
    aborted: false,
    addEventListener: (_: string, listener: () => void) =>
      listeners.add(listener),
    removeEventListener: (_: string, listener: () => void) =>
      listeners.delete(listener),
  };
  function abort() {
    signal.aborted = true;
    listeners.forEach((listener) => listener());
  }
  return { signal: bad(signal), abort, listeners };
}

Deno.test("a signal with no reason, whose listeners get no this, rejects with an error", async () => {
  for (const call of CALLS) {
    const { signal, abort, listeners } = oldController();
    const pending = call(signal);
    abort();
    await assertRejects(() => pending, belay.CancellationError);
    await assertRejects(() => call(signal), belay.CancellationError);
    assertEquals(listeners.size, 0);
  }
  const { signal, abort } = oldController();
  const future = belay.toFuture(never()).cancelOn(signal);
  abort();
  assert(future.isCancelled());
  await belay.sleep(5);
});

Deno.test("a signal of null is no signal", async () => {
  for (const call of CALLS) await call(null);
  const manager = new belay.ServiceManager([belay.createService({ run() {} })]);
  assertEquals(await belay.runServices(manager, { signal: null }), {
    exitCode: 0,
    reason: "finished",
  });
});
