import { assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import * as belay from "../mod.ts";
import { RUNTIME } from "./_process.ts";
import { boom, never } from "./_support.ts";

const limiter = new belay.SimpleTimeLimiter();
const nap = ({ signal }: belay.TaskContext) => belay.sleep(1000, { signal });

async function errorOf(call: () => PromiseLike<unknown>): Promise<Error> {
  async function load() {
    await call();
  }
  return await assertRejects(load, Error);
}

Deno.test({
  name:
    "an error that the library makes has the stack of the code that awaits it",
  ignore: RUNTIME === "bun", // Its engine has no frames across a promise's callback.
  async fn() {
    const calls = [
      () => limiter.callWithTimeout(never, 5),
      () => limiter.callWithTimeout(async (context) => await nap(context), 5),
      () =>
        limiter.callUninterruptiblyWithTimeout(
          () => Promise.reject(boom),
          1000,
        ),
      () => belay.immediateFailedFuture(boom).get(),
      () => belay.transform(belay.withTimeout(never(), 1), () => {}),
      () => new belay.SettableFuture().get({ timeout: 1 }),
      () => belay.immediateCancelledFuture(),
      () => belay.firstSuccessful([Promise.reject(boom)]),
      () => belay.createService().awaitRunning({ timeout: 1 }),
      () => belay.taskScope(nap, { timeout: 1 }),
      () => belay.taskScope(nap, { timeout: 0 }),
      () => belay.retry(nap, { attemptTimeout: 1, maxAttempts: 1 }),
      () =>
        belay.retry(nap, { attemptTimeout: 1, maxAttempts: 1, timeout: 9000 }),
    ];
    for (const call of calls) {
      const { name, message, stack } = await errorOf(call);
      assertStringIncludes(`${call}\n${stack}`, "at async load");
      assertStringIncludes(stack!, `${name}: ${message}`);
    }
  },
});

Deno.test("a user's error keeps its stack, even if its class is the library's", async () => {
  for (const error of [new Error("mine"), new belay.TimeoutError("mine")]) {
    const { stack } = error;
    await errorOf(() => belay.immediateFailedFuture(error));
    await errorOf(() => belay.immediateFailedFuture(error).get());
    await errorOf(() => belay.sleep(1, { signal: AbortSignal.abort(error) }));
    await errorOf(() =>
      belay.taskScope(nap, { signal: AbortSignal.abort(error) })
    );
    assertEquals(error.stack, stack);
  }
});
