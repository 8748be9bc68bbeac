// What a run says when it gives up, and what it leaves behind.

import {
  assert,
  assertEquals,
  assertMatch,
  assertRejects,
  assertStringIncludes,
} from "@std/assert";
import {
  ConcurrencyLimiter,
  createService,
  IllegalStateError,
  scheduleAtFixedRate,
  SettableFuture,
  sleep,
} from "../mod.ts";
import { runScript, RUNTIME } from "../tests/_process.ts";
import { never } from "../tests/_support.ts";
import { explore, FakeScheduledExecutor, withVirtualTime } from "./mod.ts";

const LIMITS = { maxSteps: 20, stallTimeout: 5 };

async function messageOf(test: () => unknown): Promise<string> {
  const run = () => withVirtualTime(test, LIMITS);
  const { message } = await assertRejects(run, IllegalStateError);
  return message.split(". Likely causes")[0]!;
}

const startHeartbeat = () => scheduleAtFixedRate(function beat() {}, 1000);

Deno.test("a test that is stuck beside a heartbeat is told what it awaits, and of maxSteps", async () => {
  assertEquals(
    await messageOf(async () => {
      startHeartbeat();
      await createService({ name: "db", start: never }).start();
    }),
    "Cannot run more than 20 tasks in one call: the next is periodic beat (between runs). " +
      "A higher maxSteps allows more. The work is waiting for db [STARTING] to be RUNNING",
  );
  const limiter = new ConcurrencyLimiter(1);
  assertStringIncludes(
    await messageOf(() => {
      startHeartbeat();
      limiter.run(never, { label: "first" });
      return limiter.run(never, { label: "second" });
    }),
    "waiting for second > a slot, held by first",
  );
});

Deno.test("no message lists the test's body as anonymous", async () => {
  const bodies: [() => unknown, string][] = [
    [() => never(), "a promise"],
    [() => new SettableFuture(), "SettableFuture"],
    [async () => void await new SettableFuture(), "SettableFuture"],
  ];
  for (const [body, subject] of bodies) {
    for (
      const message of [
        await messageOf(body),
        await messageOf(() => (startHeartbeat(), body())),
      ]
    ) assert(message.endsWith(`is waiting for ${subject}`), message);
  }
  const search = explore((scheduler) => {
    scheduleAtFixedRate(function beat() {}, 1, { scheduler });
    return new SettableFuture();
  });
  await assertRejects(() => search, Error, "is waiting for SettableFuture");
});

Deno.test("a message names neither what has ended nor what another test awaits", async () => {
  const stuckOn = (name: string) =>
    messageOf(async () => {
      await sleep(1);
      await createService({ name, start: never }).start();
    });
  const messages = await Promise.all([stuckOn("db"), stuckOn("cache")]);
  assertEquals(messages.map((text) => text.split("waiting for ")[1]), [
    "db [STARTING] to be RUNNING",
    "cache [STARTING] to be RUNNING",
  ]);
});

Deno.test("a run that ends does not keep another from naming what it awaits", async () => {
  const message = await messageOf(async () => {
    await new FakeScheduledExecutor().run(() => {});
    await new SettableFuture();
  });
  assertStringIncludes(message, "SettableFuture");
});

Deno.test("a run that has ended holds nothing, and lets the process exit", async () => {
  const fixture = new URL("../tests/fixtures/after_run.ts", import.meta.url);
  const { code, stdout, stderr } = await runScript(fixture, { exposeGc: true });
  assertEquals([code, stderr], [0, ""]);
  const { control, ...held } = JSON.parse(stdout) as Record<string, number>;
  assertEquals(control, 100);
  // Bun's collector keeps whatever a stale word on the stack seems to point to.
  const slack = RUNTIME === "bun" ? 60 : 5;
  assertEquals(Object.entries(held).filter(([, count]) => count > slack), []);
});

Deno.test("a run that has ended lets the process exit where there are no immediates, too", async () => {
  const { code, stdout, stderr } = await runScript(
    new URL("../tests/fixtures/no_immediates.ts", import.meta.url),
  );
  assertEquals([code, stdout, stderr], [0, "15\n", ""]);
});

Deno.test("a test that stalls is told the likely causes, and of hold()", async () => {
  const run = () => withVirtualTime(never, LIMITS);
  const { message } = await assertRejects(run, IllegalStateError);
  assertMatch(message, /Likely causes .* real clock.* I\/O.* clock\.hold\(\)/);
});

Deno.test("a message names a real sleep only if the test awaits it, and says that it is real", async () => {
  using real = sleep(60_000);
  const stuck = messageOf(async () => void await never());
  real.then(() => {}, () => {});
  assertMatch(await stuck, /waiting for a promise$/);
  for (const begin of [() => {}, startHeartbeat]) {
    assertMatch(
      await messageOf(async () => void (begin(), await real)),
      /waiting for sleep\(60000 ms\) on the real clock/,
    );
  }
  assertMatch(
    await messageOf(async () => void (startHeartbeat(), await sleep(1e9))),
    /waiting for sleep\(1000000000 ms\)$/,
  );
});
