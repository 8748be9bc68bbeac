// Killing a child reaches what it has started, and nothing else.

import { ChildProcess } from "node:child_process";
import process from "node:process";
import { assert, assertEquals, assertRejects } from "@std/assert";
import { LACKS } from "../../tests/_lacks.ts";
import {
  isAlive,
  runScript,
  RUNTIME,
  startScript,
} from "../../tests/_process.ts";
import { bad, until } from "../../tests/_support.ts";
import { newIsolatedProxy, TimeoutError } from "./mod.ts";

const PARENT = new URL("../../tests/fixtures/parent.ts", import.meta.url);

const isolate = (timeout: number) =>
  newIsolatedProxy<typeof import("../../tests/fixtures/programs.ts")>(
    new URL("../../tests/fixtures/programs.ts", import.meta.url),
    timeout,
  );

Deno.test({
  name:
    "no signal is sent for a spawn that failed, by a cancel, a disposal or the exit",
  ignore: RUNTIME === "deno", // There, a failed spawn throws, and leaves no child.
  async fn() {
    const { execPath, kill } = process;
    const killChild = ChildProcess.prototype.kill;
    const before = process.listeners("exit");
    const signals: unknown[] = [];
    const spy = (...args: unknown[]) => signals.push(args) > 0;
    process.kill = bad(spy);
    ChildProcess.prototype.kill = spy;
    process.execPath = "/no/such/runtime";
    try {
      await using programs = isolate(1000);
      await assertRejects(() => programs.echo(1), Error, "ENOENT");
      programs.echo(2).cancel();
      for (const listener of process.listeners("exit")) {
        if (!before.includes(listener)) listener(0);
      }
    } finally {
      Object.assign(process, { execPath, kill });
      ChildProcess.prototype.kill = killChild;
    }
    assertEquals(signals, []);
  },
});

Deno.test({
  name:
    "a call that times out takes its programs with it, unless they are detached",
  ignore: LACKS.processGroups,
  async fn() {
    await using programs = isolate(1500);
    const [attached, detached] = [
      await programs.start(),
      await programs.start(true),
    ];
    try {
      assert(isAlive(attached));
      await assertRejects(() => programs.spin(), TimeoutError);
      await until(() => !isAlive(attached));
      assert(isAlive(detached));
    } finally {
      process.kill(detached, "SIGKILL");
    }
  },
});

Deno.test({
  name: "a child that exits by itself takes its programs with it",
  ignore: LACKS.processGroups,
  async fn() {
    await using programs = isolate(20_000);
    const pid = await programs.start();
    await assertRejects(() => programs.crash(), Error, "exit code 3");
    await until(() => !isAlive(pid));
  },
});

Deno.test({
  name: "a child's programs end when the parent is killed",
  ignore: LACKS.processGroups,
  async fn() {
    await using parent = startScript(PARENT, { args: ["converting"] });
    const pid = Number(await parent.prints(/result: (\d+)\n/));
    assert(isAlive(pid));
    parent.kill("SIGKILL");
    await until(() => !isAlive(pid));
  },
});

Deno.test({
  name:
    "a program that inherits a child's stdin finds it empty, and takes no call",
  ignore: LACKS.posixSignals,
  async fn() {
    await using programs = isolate(20_000);
    assertEquals(new Set(await programs.readStdin()), new Set([0]));
    assertEquals(await programs.echo(1), 1);
  },
});

Deno.test({
  name:
    "on Deno, a child with no access to the environment keeps its calls from its programs too",
  ignore: RUNTIME !== "deno" || LACKS.posixSignals,
  async fn() {
    const deno = ["--allow-all", "--deny-env=SECRET"];
    const { stdout } = await runScript(PARENT, { deno, args: ["readStdin"] });
    assertEquals(stdout, "result: 0,ok\n");
  },
});
