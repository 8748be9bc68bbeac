import { assertEquals } from "@std/assert";
import { show } from "./_show.ts";
import {
  CancellationError,
  ExecutionError,
  IllegalStateError,
  TimeoutError,
} from "./errors.ts";

Deno.test("each error class has its name and keeps a cause", () => {
  const types = [
    TimeoutError,
    CancellationError,
    ExecutionError,
    IllegalStateError,
  ];
  assertEquals(
    types.map((type) => new type("m", { cause: 1 })).map((e) =>
      `${e} ${e.cause}`
    ),
    [
      "TimeoutError: m 1",
      "AbortError: m 1",
      "ExecutionError: m 1",
      "IllegalStateError: m 1",
    ],
  );
  assertEquals(new TimeoutError("m", { timeout: 5 }).timeout, 5);
  assertEquals(new TimeoutError().timeout, NaN);
});

Deno.test("show() prints any value without throwing", () => {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  const values = [
    Symbol("s"),
    1n,
    Object.create(null),
    proxy,
    function f() {},
    [],
    { message: "m" },
  ];
  assertEquals(values.map(show), [
    "Symbol(s)",
    "1",
    "[object Object]",
    "[object]",
    "function f",
    "[object Array]",
    "Error: m",
  ]);
});

Deno.test("a subclass of an error class stays distinct", () => {
  class Late extends TimeoutError {}
  class Later extends TimeoutError {}
  const classes = [TimeoutError, Late, Later, ExecutionError];
  const kindsOf = (value: unknown) =>
    classes.map((type) => value instanceof type);
  assertEquals(kindsOf(new Late()), [true, true, false, false]);
  assertEquals(kindsOf(new TimeoutError()), [true, false, false, false]);
  for (const other of [null, "TimeoutError", { name: "TimeoutError" }]) {
    assertEquals(kindsOf(other), [false, false, false, false]);
  }
});
