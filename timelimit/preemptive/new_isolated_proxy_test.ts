import process from "node:process";
import { relative } from "node:path";
import { fileURLToPath } from "node:url";
import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertRejects,
  assertStrictEquals,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { sleep, withTimeout } from "../../future/mod.ts";
import { withVirtualTime } from "../../testing/mod.ts";
import { replaceGlobalTimers } from "../../tests/_global_timers.ts";
import { LACKS } from "../../tests/_lacks.ts";
import {
  isAlive,
  runScript,
  RUNTIME,
  startScript,
} from "../../tests/_process.ts";
import { bad, reasonOf, until } from "../../tests/_support.ts";
import {
  type Duration,
  IllegalStateError,
  type IsolatedProxyOptions,
  newIsolatedProxy,
  TimeoutError,
} from "./mod.ts";

type Heavy = typeof import("../../tests/fixtures/heavy.ts");
const HEAVY = new URL("../../tests/fixtures/heavy.ts", import.meta.url);
const PARENT = new URL("../../tests/fixtures/parent.ts", import.meta.url);

const isolate = (timeout: Duration = 20_000, options?: IsolatedProxyOptions) =>
  newIsolatedProxy<Heavy>(HEAVY, timeout, options);
const inline = (source: string, options?: IsolatedProxyOptions) =>
  newIsolatedProxy<{ f(): number }>(
    `data:text/javascript,${encodeURIComponent(source)}`,
    500,
    options,
  );

/** Waits until two processes are ready, and returns their ids. */
async function startTwo(heavy: ReturnType<typeof isolate>) {
  let pids: number[] = [];
  await until(async () => {
    pids = await Promise.all([heavy.nap(50), heavy.nap(50)]);
    return pids[0] !== pids[1];
  });
  return pids;
}

for (const name of ["spin", "spinAfterAwait", "backtrack"] as const) {
  Deno.test(`newIsolatedProxy() stops ${name}(), and the next call gets a new process`, async () => {
    await using heavy = isolate(300);
    const pid = await heavy.pid();
    const [runaway, next] = [heavy[name](), heavy.pid()];
    await assertRejects(
      () => runaway,
      TimeoutError,
      `after 300 ms: waiting for ${name}`,
    );
    await until(() => !isAlive(pid));
    assert(isAlive(await next));
  });
}

Deno.test("newIsolatedProxy() kills only the process of a cancelled call", async () => {
  await using heavy = isolate(20_000, { concurrency: 2 });
  const pids = await startTwo(heavy);
  const [runaway, sound] = [heavy.spin(), heavy.nap(100)];
  runaway.cancel();
  const survivor = await sound;
  await until(() => pids.filter(isAlive).length === 1);
  assertEquals(pids.filter(isAlive), [survivor]);
});

Deno.test("newIsolatedProxy() clones values both ways, as they were at the call", async () => {
  await using heavy = isolate();
  const value = {
    map: new Map([[1n, new Date(0)]]),
    list: [undefined, NaN, /a/g],
    big: "x".repeat(300_000),
  };
  const [copy, call] = [structuredClone(value), heavy.echo(value)];
  value.map.clear();
  assertEquals(await call, copy);
  for (const scalar of [-0, 0.1, Infinity, null, undefined, true, "\ud800é"]) {
    assert(Object.is(await heavy.echo(scalar), scalar), `${scalar}`);
  }
  const words = await heavy.echo(new Uint16Array([1, 2])) as Uint16Array;
  assertEquals([...new Uint16Array(words.buffer)], [1, 2]);
});

Deno.test("newIsolatedProxy() keeps an error's name, message, stack and cause", async () => {
  await using heavy = isolate();
  const error = await assertRejects(
    () => heavy.fail("custom"),
    Error,
    "too heavy",
  );
  assertEquals([error.name, Reflect.get(error, "code")], [
    "LoadError",
    "E_LOAD",
  ]);
  assertStringIncludes(error.stack!, "fixtures/heavy");
  assertInstanceOf(error.cause, RangeError);
  assertEquals(await assertRejects(() => heavy.fail("plain")), { status: 7 });
  assertInstanceOf(
    (await assertRejects(() => heavy.fail("aggregate"), AggregateError))
      .errors[0],
    URIError,
  );
  await assertRejects(() => heavy.fail("cyclic"), Error, "too heavy");
});

Deno.test("newIsolatedProxy() explains a bad call, and keeps its process", async () => {
  await using heavy = isolate();
  const pid = await heavy.pid();
  await assertRejects(
    () => Reflect.get(heavy, "missing")(),
    TypeError,
    "Cannot call missing",
  );
  await assertRejects(
    // @ts-expect-error The type has only the module's functions.
    () => heavy.notAFunction(),
    TypeError,
    "no such function",
  );
  await assertRejects(
    () => heavy.echo(() => {}),
    TypeError,
    "Cannot clone the arguments of echo",
  );
  await assertRejects(
    () => heavy.makeFunction(),
    TypeError,
    "Cannot clone the result of makeFunction",
  );
  assertEquals(await heavy.pid(), pid);
});

Deno.test("newIsolatedProxy() explains a crash, and outlives one while idle", async () => {
  await using heavy = isolate();
  const [crash, next] = [heavy.crash(), heavy.pid()];
  await assertRejects(
    () => crash,
    Error,
    "Cannot finish crash: its process ended with exit code 3",
  );
  const nap = heavy.nap(10_000);
  process.kill(await next, "SIGKILL");
  // Without signals, a process that is killed ends with an exit code.
  const how = LACKS.posixSignals ? "exit code" : "signal SIGKILL";
  await assertRejects(() => nap, Error, how);
  const idle = await heavy.pid();
  process.kill(idle, "SIGKILL");
  await until(() => heavy.pid().then((pid) => pid !== idle, () => false));
});

Deno.test("newIsolatedProxy() explains a module that is missing or throws", async () => {
  await using missing = newIsolatedProxy<Heavy>(
    new URL("./no_such_module.js", import.meta.url),
    100,
  );
  await Promise.all(
    [1, 2].map(() =>
      assertRejects(() => missing.pid(), Error, "no_such_module.js")
    ),
  );
  await using broken = inline("throw new RangeError('at load')");
  assertInstanceOf(
    (await assertRejects(() => broken.f(), Error, "Cannot load")).cause,
    RangeError,
  );
});

Deno.test("with calls 1 to 3 queued, cancelling 2 then 1 lets 3 and a new 4 complete", async () => {
  await using heavy = isolate();
  const [one, two, three] = [1, 2, 3].map((n) => heavy.echo(n));
  assertEquals([`${one}`, `${two}`], [
    "Future [pending: echo (its process is starting)]",
    "Future [pending: echo (queued)]",
  ]);
  two!.cancel();
  one!.cancel();
  assertEquals(await Promise.all([three, heavy.echo(4)]), [3, 4]);
});

Deno.test("waiting is not running: neither the queue nor the start counts", async () => {
  // Each call fits the limit, with slack for a busy machine; their sum does not.
  await using heavy = isolate(1200);
  const [long, short] = await Promise.all([heavy.nap(1000), heavy.nap(300)]);
  assertEquals(long, short);
  await using slow = inline(
    "await new Promise((go) => setTimeout(go, 600)); export const f = () => 1;",
  );
  assertEquals(await slow.f(), 1);
});

Deno.test("queueTimeout bounds the queue and the start, and maxQueued refuses at once", async () => {
  await using stuck = inline("while (true);", {
    queueTimeout: 100,
    maxQueued: 1,
  });
  const [starting, queued, refused] = [stuck.f(), stuck.f(), stuck.f()];
  assertInstanceOf(reasonOf(refused), IllegalStateError);
  assertStringIncludes(reasonOf(refused).message, "maxQueued is 1");
  await Promise.all(
    [starting, queued].map((call) =>
      assertRejects(() => call, TimeoutError, "100 ms")
    ),
  );
});

Deno.test("disposal cancels the calls, waits for the processes, and refuses more", async () => {
  const heavy = isolate();
  const pid = await heavy.pid();
  const calls = [heavy.spin(), heavy.pid()];
  await heavy[Symbol.asyncDispose]();
  assertEquals([isAlive(pid), calls.map((call) => call.isCancelled())], [
    false,
    [true, true],
  ]);
  await assertRejects(() => heavy.pid(), IllegalStateError, "disposed");
});

Deno.test("newIsolatedProxy() takes a path, is not thenable and checks its arguments", async () => {
  await using heavy = newIsolatedProxy<Heavy>(
    `./${relative(".", fileURLToPath(HEAVY))}`,
    20_000,
  );
  assertStrictEquals(await heavy, heavy);
  assertEquals([JSON.stringify(heavy), `${heavy}`, await heavy.echo(1)], [
    "{}",
    "[object Object]",
    1,
  ]);
  assertThrows(() => newIsolatedProxy(bad(undefined), 1), TypeError, "module");
  assertThrows(() => isolate(0), RangeError, "timeout");
  assertThrows(() => isolate(1, { concurrency: 0 }), RangeError, "concurrency");
});

for (const scenario of ["idle", "exitWhileSpinning"]) {
  Deno.test(`no child outlives its parent's exit: ${scenario}`, async () => {
    await using parent = startScript(PARENT, { args: [scenario] });
    const pid = Number(await parent.prints(/result: (\d+)\n/));
    assertEquals((await parent.ended).code, 0);
    await until(() => !isAlive(pid));
  });
}

Deno.test("an idle child ends when its parent is killed", async () => {
  await using parent = startScript(PARENT, { args: ["waiting"] });
  const pid = Number(await parent.prints(/result: (\d+)\n/));
  assert(isAlive(pid));
  parent.kill("SIGKILL");
  await until(() => !isAlive(pid));
});

Deno.test("what a module prints reaches the parent's streams, and not the channel", async () => {
  const { stdout, stderr } = await runScript(PARENT, { args: ["chatter"] });
  assertEquals([stdout, stderr], [
    "out\nresult: 1000000\n",
    "err\n\ufffd\0\0\x01\ufffd",
  ]);
});

Deno.test({
  name: "on Deno, a child has no more permissions than its parent",
  ignore: RUNTIME !== "deno",
  async fn() {
    const folder = fileURLToPath(new URL(".", HEAVY));
    const secret = fileURLToPath(import.meta.url);
    // Before Deno 2.4, a parent must be allowed to read the path of Deno itself.
    const narrow = `--allow-read=${folder}${
      LACKS.freeExecPath ? `,${Deno.execPath()}` : ""
    }`;
    const ask = LACKS.importPermission ? "permissionsButImport" : "permissions";
    const cases: [string[], string[], string][] = [
      [
        ["--allow-run", "--allow-read", "--allow-env"],
        [ask],
        `result: read,env,run${LACKS.importPermission ? "" : ",import"}\n`,
      ],
      [
        ["--allow-run", narrow, "--allow-import=localhost"],
        [ask],
        "result: run\n",
      ],
      [
        [
          "-A",
          "--deny-env=HOME",
          ...LACKS.importPermission ? [] : ["--deny-import"],
        ],
        [ask],
        "result: read,write,net,run,sys,ffi\n",
      ],
      [
        ["-A", `--deny-read=${secret}`],
        ["readFile", secret],
        "Requires read access",
      ],
      [["--allow-read"], ["idle"], "--allow-run"],
      [["--allow-run"], ["idle"], "--allow-read"],
    ];
    for (const [deno, args, expected] of cases) {
      assertStringIncludes(
        (await runScript(PARENT, { deno, args })).stdout,
        expected,
      );
    }
  },
});

Deno.test("all that a finished call has printed arrives, although its process is killed at once", async () => {
  const { stdout } = await runScript(PARENT, {
    args: ["printLines"],
    readDelay: 40,
  });
  assertEquals(stdout.match(/^a line/gm)?.length, 20_000);
});

Deno.test("an import that never ends does not keep the parent alive once nobody waits", async () => {
  const { code, stdout } = await runScript(PARENT, { args: ["stuckImport"] });
  assertEquals([code, stdout], [0, "result: TimeoutError\n"]);
});

Deno.test("in virtual time, an isolated call's limit is real, and its process is no leak", () =>
  withVirtualTime(async (clock) => {
    await using heavy = isolate(300);
    await heavy.pid();
    const runaway = heavy.spin();
    clock.tick({ hours: 1 });
    assertEquals(runaway.isDone(), false);
    await assertRejects(() => runaway, TimeoutError);
    assertEquals(await heavy.echo(1), 1);
  }));

Deno.test("in virtual time, the clock waits for an isolated call, and not for an idle process", async () => {
  const { warn } = console;
  const warnings: unknown[] = [];
  console.warn = (...words) => void warnings.push(words);
  try {
    await withVirtualTime(async (clock) => {
      await using heavy = isolate();
      // The call outlasts the default ioTimeout.
      await withTimeout(heavy.nap(1100), 1);
      assertEquals(clock.now(), 0);
      await sleep(5);
      heavy.spin().cancel();
      await withTimeout(heavy.pid(), 1);
      await withTimeout(heavy[Symbol.asyncDispose]() as Promise<void>, 1);
      assertEquals(clock.now(), 5);
    }, { stallTimeout: 1 });
  } finally {
    console.warn = warn;
  }
  assertEquals(warnings, []);
});

Deno.test("in virtual time, a test that sets ioTimeout can time an isolated call out", () =>
  withVirtualTime(async (clock) => {
    await using heavy = isolate(Infinity);
    await assertRejects(() => withTimeout(heavy.spin(), 7), TimeoutError);
    assertEquals(clock.now(), 7);
  }, { ioTimeout: 10, stallTimeout: 20_000 }));

Deno.test("under global fake timers, an isolated call's limits are real", async () => {
  await using heavy = isolate(300, { queueTimeout: 20_000 });
  await heavy.pid();
  let runaway, queued;
  {
    using fake = replaceGlobalTimers();
    [runaway, queued] = [heavy.spin(), heavy.echo(1)];
    fake.clock.tick({ hours: 1 });
  }
  assertEquals([runaway.isDone(), queued.isDone()], [false, false]);
  await assertRejects(() => runaway, TimeoutError);
  assertEquals(await queued, 1);
});
