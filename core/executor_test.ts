import { assertEquals, assertThrows } from "@std/assert";
import {
  bad,
  boom,
  captureErrors,
  flush,
  throwBoom,
} from "../tests/_support.ts";
import { directExecutor, microtaskExecutor } from "./executor.ts";

Deno.test("directExecutor() runs a task at once, and throws its error", () => {
  assertThrows(() => directExecutor().execute(throwBoom), Error, "boom");
  assertThrows(() => directExecutor().execute(bad(1)), TypeError, "task: 1");
});

Deno.test("microtaskExecutor() runs tasks later, in order, and reports errors", async () => {
  using errors = captureErrors();
  const log: number[] = [];
  microtaskExecutor().execute(() => log.push(1));
  microtaskExecutor().execute(throwBoom);
  microtaskExecutor().execute(() => log.push(2));
  assertEquals(log, []);
  await flush();
  assertEquals([log, errors.list], [[1, 2], [boom]]);
});
