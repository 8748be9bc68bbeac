import {
  assert,
  assertEquals,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import {
  bad,
  boom,
  hangingTask,
  reasonOf,
  throwBoom,
} from "../tests/_support.ts";
import { getDone, ListenableFutureTask, SettableFuture } from "./mod.ts";

Deno.test("ListenableFutureTask runs once, and not after a cancel", () => {
  const { hang, contexts, signal } = hangingTask();
  const [started, dropped] = [1, 2].map(() =>
    ListenableFutureTask.create(hang)
  );
  assertEquals(`${started}`, "Future [pending: hang (not started)]");
  dropped!.cancel();
  for (const task of [started!, started!, dropped!]) task.run();
  assertEquals(contexts.length, 1);
  started!.cancel();
  assert(signal().aborted);
  assertThrows(() => ListenableFutureTask.create(bad(1)), TypeError, "task");
});

Deno.test("ListenableFutureTask gives a fixed result once its runnable has ended", () => {
  const gate = new SettableFuture<number>();
  const tasks = [
    ListenableFutureTask.create(() => gate, "result"),
    ListenableFutureTask.create(() => 1, undefined),
    ListenableFutureTask.create(throwBoom, "result"),
  ] as const;
  for (const task of tasks) task.run();
  assertEquals(tasks[0].isDone(), false);
  gate.set(1);
  assertEquals([getDone(tasks[0]), getDone(tasks[1])], ["result", undefined]);
  assertStrictEquals(reasonOf(tasks[2]), boom);
});
