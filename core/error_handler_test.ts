import { assertEquals, assertStrictEquals, assertThrows } from "@std/assert";
import { bad, boom, throwBoom, unhandledIn } from "../tests/_support.ts";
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

Deno.test("setErrorHandler() logs both errors if the handler rejects", async () => {
  const logged: unknown[] = [];
  const original = console.error;
  console.error = (error) => logged.push(error);
  const previous = setErrorHandler(() => Promise.reject(boom));
  try {
    assertEquals(await unhandledIn(() => report("first")), []);
  } finally {
    setErrorHandler(previous);
    console.error = original;
  }
  assertEquals(logged, ["first", boom]);
});

Deno.test("a report does not throw, even if the console does", () => {
  const original = console.error;
  let attempts = 0;
  console.error = () => (attempts++, throwBoom());
  try {
    report("lost");
    report("lost", "origin");
  } finally {
    console.error = original;
  }
  assertEquals(attempts, 2);
});
