import process from "node:process";
import { assertEquals, assertThrows } from "@std/assert";
import { sleep } from "../future/mod.ts";
import { LACKS } from "../tests/_lacks.ts";
import { errorsIn, type Signal, startScript } from "../tests/_process.ts";
import { bad, boom, throwBoom } from "../tests/_support.ts";
import { taskTest } from "../tests/_tasks.ts";
import { runMain } from "./mod.ts";

const FIXTURE = new URL("../tests/fixtures/script_process.ts", import.meta.url);

/** Runs the fixture with no permission, and sends it `signals` once it is ready. */
async function live(args: string[], ...signals: Signal[]) {
  await using script = startScript(FIXTURE, { args, deno: [] });
  for (const [index, signal] of signals.entries()) {
    await script.prints(index === 0 ? /(ready)/ : /(rolled back)/);
    script.kill(signal);
  }
  const { code, stdout, stderr } = await script.ended;
  const lines = stdout.trim().split("\n").filter((line) => line !== "ready");
  return [code, lines.join(", "), stderr && errorsIn(stderr)];
}

const signalTest = (name: string, fn: () => Promise<void>) =>
  Deno.test({ name, ignore: LACKS.posixSignals, fn });

Deno.test("runMain() keeps the exit code of a main that returns", async () => {
  assertEquals(await live(["returns"]), [0, "closed, after", ""]);
  assertEquals(await live(["sets a code"]), [3, "closed, after", ""]);
});

Deno.test("runMain() cleans up after an error, prints it once, and exits with 1", async () => {
  assertEquals(await live(["throws"]), [1, "closed, after", ["no such file"]]);
  assertEquals(await live(["uncaught"]), [1, "rolled back, closed, after", [
    "stray",
  ]]);
  assertEquals(await live(["rejects at the end"]), [1, "closed, after", [
    "stray",
  ]]);
});

Deno.test("runMain() exits at once if a clean-up hangs after an error", async () => {
  assertEquals(await live(["throws, and clean-up hangs", "5"]), [1, "", [
    'Timed out after 5 ms: waiting for the clean-up flush of service "main"',
    "no such file",
  ]]);
});

signalTest(
  "runMain() cleans up in silence after a signal, and exits with its code",
  async () => {
    const cases = [
      ["works", "SIGINT", 130],
      ["works", "SIGHUP", 129],
      ["drains", "SIGTERM", 143],
    ] as const;
    for (const [day, signal, code] of cases) {
      assertEquals(await live([day], signal), [
        code,
        "rolled back, closed, after",
        "",
      ]);
    }
  },
);

signalTest(
  "runMain() prints a clean-up that fails after a signal",
  async () => {
    assertEquals(await live(["clean-up fails"], "SIGTERM"), [
      143,
      "rolled back, closed, after",
      ["disk full"],
    ]);
  },
);

signalTest(
  "runMain() says what was stuck and exits, at stopTimeout or a second signal",
  async () => {
    assertEquals(await live(["ignores its signal", "5"], "SIGTERM"), [143, "", [
      'Timed out after 5 ms: waiting for the run hook of service "main"',
    ]]);
    assertEquals(await live(["clean-up hangs"], "SIGTERM", "SIGINT"), [
      143,
      "rolled back",
      ['Cannot wait for the clean-up flush of service "main": got a second signal, SIGINT'],
    ]);
  },
);

taskTest(
  "runMain() in virtual time reports an error, and leaves the exit code alone",
  async ({ reported }) => {
    const { exitCode } = process;
    assertEquals(await runMain(throwBoom), undefined);
    assertEquals([reported.splice(0), process.exitCode], [[boom], exitCode]);
  },
);

taskTest(
  "runMain() does not limit the clean-ups of a main that returned",
  async ({ clock }) => {
    await runMain(({ defer }) => defer(() => sleep(60_000)), {
      stopTimeout: 5,
    });
    assertEquals(clock.now(), 60_000);
  },
);

Deno.test("runMain() refuses bad arguments at the call", () => {
  assertThrows(() => runMain(bad(Promise.resolve())), TypeError, "main");
  assertThrows(
    () => runMain(() => {}, { stopTimeout: -1 }),
    RangeError,
    "stopTimeout",
  );
  assertThrows(() => runMain(() => {}, bad({ seconds: 5 })), TypeError);
});
