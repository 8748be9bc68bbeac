// Options that would do nothing.

import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import * as belay from "../mod.ts";
import { bad } from "./_support.ts";
import { taskTest } from "./_tasks.ts";

const { retry, taskScope } = belay;
const task = () => 1;
const timed = new belay.SimpleTimeLimiter();
const withOne = (options: object) => ({ concurrency: 1, ...options });

/** Each function, called with the options that it is given. */
const CALLS = {
  "retry": (options) => retry(task, options),
  "taskScope": (options) => taskScope(task, options),
  "fork": (options) => taskScope(({ fork }) => fork(task, options)),
  "mapConcurrent": (options) =>
    belay.mapConcurrent([1], task, withOne(options)),
  "streamConcurrent": (options) =>
    belay.streamConcurrent([], task, withOne(options)).next(),
  "forEachConcurrent": (options) =>
    belay.forEachConcurrent([1], task, withOne(options)),
  "new ConcurrencyLimiter": (options) =>
    new belay.ConcurrencyLimiter(1, options),
  "ConcurrencyLimiter.run": (options) =>
    new belay.ConcurrencyLimiter(1).run(task, options),
  "ConcurrencyLimiter.awaitIdle": (options) =>
    new belay.ConcurrencyLimiter(1).awaitIdle(options),
  "new RateLimiter": (options) => new belay.RateLimiter(1, 1, options),
  "RateLimiter.acquire": (options) =>
    new belay.RateLimiter(1, 1).acquire(options),
  "new SingleFlight": (options) => new belay.SingleFlight(options),
  "SingleFlight.run": (options) => new belay.SingleFlight().run(task, options),
  "new SimpleTimeLimiter": (options) => new belay.SimpleTimeLimiter(options),
  "callWithTimeout": (options) => timed.callWithTimeout(task, 5, options),
  "runWithTimeout": (options) => timed.runWithTimeout(task, 5, options),
  "callUninterruptiblyWithTimeout": (options) =>
    timed.callUninterruptiblyWithTimeout(task, 5, options),
  "runUninterruptiblyWithTimeout": (options) =>
    timed.runUninterruptiblyWithTimeout(task, 5, options),
  "newProxy": (options) => timed.newProxy({}, 5, options),
  "sleep": (options) => belay.sleep(1, options),
  "get": (options) => belay.immediateFuture(1).get(options),
} satisfies Record<string, (options: object) => unknown>;

/** Asserts that `call` throws. A fork's error reaches the test through its scope. */
const assertRefuses = (call: () => unknown, text: string) =>
  assertRejects(async () => await call(), TypeError, text);

taskTest("a misplaced option throws at each call, and nothing runs", () => {
  let attempts = 0;
  for (let i = 0; i < 2; i++) {
    assertThrows(
      () => retry(() => attempts++, bad({ retries: 0 })),
      TypeError,
      'Cannot use the option "retries" of retry: write { maxAttempts: … } for a call that takes it, counting the first attempt',
    );
  }
  assertEquals(attempts, 0);
});

taskTest("each function refuses a mistake under its own name", async () => {
  for (const [name, call] of Object.entries(CALLS)) {
    await assertRefuses(
      () => call({ abortSignal: new AbortController().signal }),
      `"abortSignal" of ${name}:`,
    );
  }
});

/** Names that no function takes, each with the option that was meant. */
const MEANT = {
  retries: "maxAttempts",
  shouldRetry: "isRetriable",
  onFailedAttempt: "onRetry",
  minTimeout: "minDelay",
  maxTimeout: "maxDelay",
  stopOnError: "onError",
  timeoutMs: "timeout",
  milliseconds: "timeout",
  seconds: "timeout",
  minutes: "timeout",
  hours: "timeout",
};

taskTest(
  "the error names the option that was meant, and is not thrown if that is there too",
  async () => {
    for (const [name, meant] of Object.entries(MEANT)) {
      await CALLS.sleep({ [name]: 5, [meant]: 5 });
      await assertRefuses(
        () => CALLS.sleep({ mine: 5, [name]: 5, [meant]: undefined }),
        `"${name}" of sleep: write { ${meant}: … }`,
      );
    }
  },
);

taskTest(
  "an adapter may pass another library's name beside ours",
  async ({ reported }) => {
    const { signal } = new AbortController();
    await CALLS.retry({ maxRetries: 2, maxAttempts: 3 });
    await new belay.Upstream("shop").run(
      task,
      bad({ abortSignal: signal, signal }),
    );
    assertEquals(reported, []);
  },
);

taskTest(
  "a limit in the options is no mistake where the limit is an argument",
  async ({ reported }) => {
    for (const [name, call] of Object.entries(CALLS)) {
      if (/WithTimeout|newProxy/.test(name)) await call({ timeoutMs: 5 });
    }
    assertEquals(reported, []);
  },
);

taskTest("a RequestInit may serve as the options", async ({ reported }) => {
  const { signal } = new AbortController();
  for (const call of Object.values(CALLS)) {
    await call({ method: "POST", priority: "high", signal });
  }
  assertEquals(reported, []);
});

taskTest(
  "one object may go to a map and to the retry inside it, and to any other call",
  async ({ reported }) => {
    const options = {
      concurrency: 2,
      timeout: 100,
      maxAttempts: 2,
      attemptTimeout: 50,
      minDelay: 1,
      maxDelay: 2,
      jitter: 0,
      isRetriable: () => true,
      retryAfter: () => 1,
      onRetry() {},
      onError() {},
      onLateResult() {},
      isFailure: () => true,
      quotas: {},
      cost: 1,
      priority: 1,
      key: () => 1,
    };
    const draining = { ...options, drain: new AbortController().signal };
    await belay.forEachConcurrent([1], () => retry(task, draining), draining);
    for (const [name, call] of Object.entries(CALLS)) {
      await call(name === "mapConcurrent" ? options : draining);
    }
    assertEquals(reported, []);
  },
);

taskTest("a signal that is passed as the options is refused", async () => {
  for (const name of ["retry", "taskScope", "sleep", "get"] as const) {
    await CALLS[name]({ aborted: false });
    await assertRefuses(
      () => CALLS[name](new AbortController().signal),
      `Cannot use an AbortSignal as the options of ${name}: write { signal: … }`,
    );
  }
});

taskTest(
  "an option that is undefined is no mistake until it has a value",
  async () => {
    await CALLS.retry({ maxRetries: undefined });
    await assertRefuses(() => CALLS.retry({ maxRetries: 0 }), "maxRetries");
  },
);

taskTest(
  "no context, spread or not, and no unknown name is a mistake",
  async ({ reported }) => {
    async function passOn(context: object) {
      for (const call of Object.values(CALLS)) {
        await call(context);
        await call({ ...context, colour: "red", toString: 1, constructor: 1 });
      }
    }
    await taskScope(passOn);
    await retry(passOn, { maxAttempts: 1 });
    await belay.mapConcurrent([1], (_, context) => passOn(context), {
      concurrency: 1,
    });
    await new belay.Upstream("shop").run(passOn, { maxAttempts: 1 });
    assertEquals(reported, []);
  },
);

taskTest("looking for mistakes does not make a context's signal", async () => {
  const { AbortController } = globalThis;
  let made = 0;
  await taskScope((scope) => {
    globalThis.AbortController = class extends AbortController {
      number = made++;
    };
    try {
      scope.fork(task, bad(scope));
      assertEquals(made, 0);
      assert(scope.signal);
    } finally {
      globalThis.AbortController = AbortController;
    }
  });
  assertEquals(made, 1);
});
