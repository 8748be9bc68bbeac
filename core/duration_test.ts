import { assertEquals, assertThrows } from "@std/assert";
import { bad } from "../tests/_support.ts";
import { toDelay, toMillis, toPositiveMillis } from "./duration.ts";

Deno.test("Duration adds up its parts", () => {
  assertEquals(toMillis("d", 1.5), 1.5);
  assertEquals(toMillis("d", Infinity), Infinity);
  assertEquals(toMillis("d", { hours: Infinity }), Infinity);
  assertEquals(toMillis("d", { seconds: 0 }), 0);
  assertEquals(
    toMillis("d", {
      days: 1,
      hours: 2,
      minutes: 3,
      seconds: 4,
      milliseconds: 5,
    }),
    93_784_005,
  );
  assertEquals(
    toMillis("d", { microseconds: 1500, nanoseconds: 250_000 }),
    1.75,
  );
});

Deno.test("Duration takes a Temporal.Duration, whose parts are inherited", () => {
  const parts = { years: 0, months: 0, weeks: 0, minutes: 2 };
  assertEquals(toMillis("d", Object.create(parts)), 120_000);
  const Temporal = Reflect.get(globalThis, "Temporal");
  if (Temporal) {
    assertEquals(toMillis("d", Temporal.Duration.from("PT1M")), 60e3);
  }
});

Deno.test("Duration refuses bad input, naming the argument and its value", () => {
  const cases: [unknown, typeof TypeError, string][] = [
    [NaN, RangeError, "delay: NaN"],
    [-1, RangeError, "delay: -1"],
    ["5", TypeError, 'delay: "5"'],
    [null, TypeError, "delay: null"],
    [undefined, TypeError, "delay: undefined"],
    [{}, TypeError, "delay: [object Object]"],
    [{ secs: 1 }, TypeError, "not a Duration"],
    [{ seconds: "1" }, TypeError, 'delay.seconds: "1"'],
    [{ minutes: 1, seconds: -1 }, RangeError, "delay.seconds: -1"],
    [{ weeks: 1, days: 1 }, RangeError, "delay.weeks: 1"],
    [{ months: 1 }, RangeError, "delay.months: 1"],
    [{ years: 1 }, RangeError, "delay.years: 1"],
  ];
  for (const [value, type, text] of cases) {
    assertThrows(() => toMillis("delay", bad(value)), type, text);
  }
  assertThrows(() => toPositiveMillis("limit", 0), RangeError, "limit: 0");
});

Deno.test("Duration names a part that does not exist, and those that do", () => {
  for (const value of [{ ms: 5 }, { seconds: 1, ms: 5 }]) {
    assertThrows(
      () => toMillis("delay", bad(value)),
      TypeError,
      `delay: "ms" is not a Duration's part; they are days, hours, minutes, seconds, milliseconds,`,
    );
  }
});

Deno.test("Duration refuses any unknown field of a plain object", () => {
  const fields = { minutes: 1, secnds: 5 };
  for (const value of [fields, Object.assign(Object.create(null), fields)]) {
    assertThrows(() => toMillis("d", value), TypeError, '"secnds" is not');
    assertThrows(() => toDelay("d", value), TypeError, '"secnds" is not');
  }
});

Deno.test("Duration lets an instance of a class have other fields, but no misspelt unit", () => {
  class Span {
    locale = "en";
    seconds = 1;
  }
  assertEquals(toMillis("d", new Span()), 1000);
  const misspelt = Object.assign(new Span(), { ms: 5 });
  assertThrows(() => toMillis("d", misspelt), TypeError, '"ms" is not');
});

Deno.test("Duration says to write days for a unit of the calendar", () => {
  assertThrows(
    () => toMillis("delay", bad({ weeks: 1 })),
    RangeError,
    "Cannot accept delay.weeks: 1 is not a fixed length of time, so write days",
  );
});

Deno.test("toDelay() takes a moment that has passed as now", () => {
  const delays = [-1, 2, { seconds: -1 }, { seconds: 1, milliseconds: -1 }];
  assertEquals(delays.map((delay) => toDelay("d", delay)), [0, 2, 0, 999]);
  assertThrows(() => toDelay("d", NaN), RangeError, "d: NaN");
});
