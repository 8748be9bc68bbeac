import { assertEquals, assertThrows } from "@std/assert";
import {
  bad,
  boom,
  captureErrors,
  QueueExecutor,
  throwBoom,
} from "../tests/_support.ts";
import {
  addCallback,
  immediateCancelledFuture,
  immediateFailedFuture,
  immediateFuture,
} from "./mod.ts";

Deno.test("addCallback() calls one method with each outcome, on its executor", () => {
  const executor = new QueueExecutor();
  const log: string[] = [];
  for (
    const input of [
      immediateFuture(1),
      immediateFailedFuture(boom),
      immediateCancelledFuture(),
    ]
  ) {
    addCallback(input, {
      onSuccess: (value) => log.push(`ok ${value}`),
      onFailure: (error) => log.push(`${error}`),
    }, executor);
  }
  assertEquals(log, []);
  executor.drain();
  assertEquals(log, ["ok 1", "Error: boom", "AbortError: Cancelled"]);
});

Deno.test("addCallback() reports onSuccess's error, and needs both methods", () => {
  using errors = captureErrors();
  const input = immediateFuture(1);
  addCallback(input, {
    onSuccess: throwBoom,
    onFailure: () => errors.list.push("wrong"),
  });
  assertEquals(errors.list, [boom]);
  assertThrows(
    () => addCallback(input, bad({ onSuccess() {} })),
    TypeError,
    "onFailure",
  );
});
