import {
  assert,
  assertEquals,
  assertRejects,
  assertStringIncludes,
} from "@std/assert";
import fc from "fast-check";
import type { ListenableFuture } from "../../mod.ts";
import { isAlive } from "../../tests/_process.ts";
import { captureErrors, reasonOf, until } from "../../tests/_support.ts";
import type { ChildEvents } from "./_child.ts";
import { codec } from "./_codec.ts";
import { Pool, type PoolSettings } from "./_pool.ts";
import { spawnChild } from "./_spawn.ts";
import type { Spawn } from "./_worker.ts";
import { TimeoutError } from "./mod.ts";

const HEAVY = new URL("../../tests/fixtures/heavy.ts", import.meta.url);
const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

/** How a fake child starts: after so many ms, never, or not well. */
type Start = number | "hangs" | "throws" | "crashes";

/** Children with no process, which know `echo`, `spin` and `crash`. */
function fakeChildren(startOf: (index: number) => Start): Spawn {
  let index = 0;
  return (_, { onMessage, onExit }: ChildEvents) => {
    let timer: ReturnType<typeof setTimeout> | undefined;
    const later = (task: () => void, ms = 0) => {
      clearTimeout(timer);
      timer = setTimeout(task, ms);
    };
    const reply = (message: unknown[], ms?: number) =>
      later(() => onMessage(codec().encode(message)), ms);
    let life: ReturnType<typeof setInterval> | undefined;
    const keepAlive = (on: boolean) => {
      clearInterval(life);
      if (on) life = setInterval(() => {}, 1000);
    };
    const exit = () =>
      later(() => {
        keepAlive(false);
        onExit("exit code 3");
      });
    const start = startOf(index++);
    if (start === "throws") reply(["unloadable", new Error("at load")]);
    else if (start === "crashes") exit();
    else if (start !== "hangs") reply(["ready"], start);
    return {
      send(packet) {
        const [name, value] = codec().decode(packet);
        if (name === "echo") reply(["value", value]);
        else if (name === "crash") exit();
      },
      keepAlive,
      kill: exit,
    };
  };
}

/** A pool that counts its children. */
function newPool(spawn: Spawn, settings: Partial<PoolSettings> = {}) {
  const count = { started: 0, killed: 0, living: 0, most: 0 };
  const pool = new Pool({
    specifier: HEAVY.href,
    timeout: 20_000,
    queueTimeout: Infinity,
    concurrency: 1,
    maxQueued: 10_000,
    startTimeout: 20_000,
    ...settings,
  }, (specifier, { onMessage, onExit }) => {
    const child = spawn(specifier, {
      onMessage,
      onExit: (how) => (count.living--, onExit(how)),
    });
    count.started++;
    count.most = Math.max(count.most, ++count.living);
    return { ...child, kill: () => (count.killed++, child.kill()) };
  });
  return {
    count,
    call: (name: string, value?: unknown) => pool.call(name, [value]),
    [Symbol.asyncDispose]: () => pool.dispose(),
  };
}

Deno.test("cancelling a running call and its queue kills one process, and starts one", async () => {
  await using pool = newPool(fakeChildren(() => 0));
  await pool.call("echo");
  const calls = Array.from({ length: 200 }, () => pool.call("spin"));
  for (const call of calls) call.cancel();
  // The replacement starts although no call waits for it.
  await until(() => pool.count.started === 2);
  assertEquals(await pool.call("echo", 1), 1);
  assertEquals(pool.count, { started: 2, killed: 1, living: 1, most: 1 });
});

Deno.test("a starting process outlives the calls that give up on it", async () => {
  await using pool = newPool(fakeChildren(() => 100), { queueTimeout: 5 });
  await assertRejects(() => pool.call("echo"), TimeoutError, "is starting");
  await until(() => pool.call("echo", true).catch(() => false));
  assertEquals(pool.count.started, 1);
});

Deno.test("a call takes the first process that is free", async () => {
  await using pool = newPool(fakeChildren((i) => i === 0 ? 0 : "hangs"), {
    concurrency: 2,
  });
  const calls = [1, 2, 3].map((n) => pool.call("echo", n));
  assertEquals(await Promise.all(calls), [1, 2, 3]);
});

Deno.test("an import that never ends does not block the pool, whether or not its callers wait", async () => {
  for (const queueTimeout of [5, Infinity]) {
    await using pool = newPool(fakeChildren((i) => i === 0 ? "hangs" : 0), {
      queueTimeout,
      startTimeout: 10,
    });
    await until(() => pool.call("echo", true).catch(() => false));
  }
});

Deno.test("a module that loads more slowly than the first limit on a start loads in the end", async () => {
  await using pool = newPool(fakeChildren(() => 60), {
    queueTimeout: 5,
    startTimeout: 10,
  });
  await until(() => pool.call("echo", true).catch(() => false));
  assert(pool.count.started <= 5, `${pool.count.started}`);
});

for (const start of ["throws", "crashes"] as const) {
  Deno.test(`a module that always ${start} fails its calls with no loop of starts`, async () => {
    await using pool = newPool(fakeChildren(() => start));
    const calls = Array.from({ length: 200 }, () => pool.call("echo"));
    await Promise.all(calls.map((call) => assertRejects(() => call, Error)));
    await pause(20);
    assertEquals([pool.count.started, pool.count.living], [3, 0]);
  });
}

Deno.test("one failed start fails one call, or none if another process serves them", async () => {
  await using alone = newPool(fakeChildren((i) => i === 0 ? "throws" : 0));
  const [first, second] = [alone.call("echo", 1), alone.call("echo", 2)];
  await assertRejects(() => first, Error, "at load");
  assertEquals(await second, 2);

  using errors = captureErrors();
  await using pair = newPool(fakeChildren((i) => i === 0 ? 0 : "throws"), {
    concurrency: 2,
  });
  await pair.call("echo");
  const [runaway, waiting] = [pair.call("spin"), pair.call("echo")];
  await until(() => errors.list.length > 0);
  await pause(20);
  assertStringIncludes(`${errors.list}`, "at load");
  assertEquals([runaway.isDone(), waiting.isDone(), pair.count.started], [
    false,
    false,
    2,
  ]);
});

const steps = fc.array(
  fc.record({
    action: fc.constantFrom("echo", "echo", "spin", "crash", "cancel", "pause"),
    pick: fc.nat(),
  }),
  { minLength: 10, maxLength: 30 },
);

const plans = fc.record({
  steps,
  concurrency: fc.integer({ min: 1, max: 3 }),
  isImpatient: fc.boolean(),
  endsEarly: fc.boolean(),
});
type Plan = typeof plans extends fc.Arbitrary<infer T> ? T : never;

/** Runs `plan`, with times in units of `unit` ms, and checks what must always hold. */
async function checkPlan(plan: Plan, spawn: Spawn, unit: number) {
  const { concurrency, isImpatient } = plan;
  const calls: ListenableFuture<unknown>[] = [];
  const settled: number[] = [];
  const pool = newPool(spawn, {
    concurrency,
    timeout: 3 * unit,
    queueTimeout: isImpatient ? 4 * unit : Infinity,
    startTimeout: 4 * unit,
  });
  try {
    for (const { action, pick } of plan.steps) {
      if (action === "pause") await pause(pick % 4 * unit);
      else if (action === "cancel") calls[pick % calls.length]?.cancel();
      else {
        const index = calls.length;
        const call = pool.call(action, index);
        calls.push(call);
        call.addListener(() => settled.push(index));
        call.catch(() => {});
      }
    }
    if (!plan.endsEarly) await Promise.allSettled(calls);
  } finally {
    await pool[Symbol.asyncDispose]();
  }
  assertEquals(settled.sort((a, b) => a - b), [...calls.keys()]);
  calls.forEach((call, index) => {
    const outcome = call.peek();
    if ("value" in outcome) assertEquals(outcome.value, index);
    else assert(reasonOf(call) instanceof Error);
  });
  assert(pool.count.most <= concurrency);
  assertEquals(pool.count.living, 0);
}

Deno.test("each call settles once, within the concurrency, and no process is left", async () => {
  using _ = captureErrors();
  const starts = fc.array(
    fc.oneof(
      { arbitrary: fc.nat(12), weight: 3 },
      fc.constantFrom<Start>("hangs", "throws", "crashes"),
    ),
    { maxLength: 8 },
  );
  const cases = fc.sample(fc.tuple(plans, starts), { seed: 44, numRuns: 300 });
  await Promise.all(
    cases.map(([plan, starts]) =>
      checkPlan(plan, fakeChildren((i) => starts[i] ?? 1), 1)
    ),
  );
});

Deno.test("the same holds with real processes", async () => {
  for (const plan of fc.sample(plans, { seed: 7, numRuns: 3 })) {
    await checkPlan(plan, spawnChild, 25);
  }
  const pool = newPool(spawnChild);
  const pid = await pool.call("pid") as number;
  await pool[Symbol.asyncDispose]();
  assertEquals(isAlive(pid), false);
});
