import { assertEquals, assertStrictEquals, assertThrows } from "@std/assert";
import { bad, boom, throwBoom } from "../tests/_support.ts";
import { report, setErrorHandler } from "./error_handler.ts";

Deno.test("setErrorHandler() defaults to console.error, which also backs up a handler that throws", () => {
  const logged: unknown[] = [];
  const original = console.error;
  console.error = (error) => logged.push(error);
  try {
    report("first");
    const previous = setErrorHandler(throwBoom);
    report("second");
    assertStrictEquals(setErrorHandler(previous), throwBoom);
  } finally {
    console.error = original;
  }
  assertEquals(logged, ["first", "second", boom]);
  assertThrows(() => setErrorHandler(bad(null)), TypeError, "handler: null");
});
