// How a proxy's results behave in the code that they are handed to.

import { assertEquals, assertRejects } from "@std/assert";
import { SimpleTimeLimiter, taskScope, TimeoutError } from "../mod.ts";
import { withVirtualTime } from "../testing/mod.ts";

Deno.test("a stop cancels a proxied thenable that its task has returned", () =>
  withVirtualTime(async (clock) => {
    let signal: AbortSignal | undefined;
    const client = { create: () => ({ then() {} }) };
    const limited = new SimpleTimeLimiter().newProxy(client, 1500, {
      withSignal: (args, given) => (signal = given, args),
    });
    await assertRejects(
      () => taskScope(() => limited.create(), { timeout: 300 }),
      TimeoutError,
    );
    assertEquals([clock.now(), signal?.aborted], [300, true]);
  }));

Deno.test("setting a property of an object that inherits from a proxy leaves the target alone", () => {
  const defaults = { n: 1, describe() {} };
  const limited = new SimpleTimeLimiter().newProxy({ defaults }, 1000);
  const copy = Object.create(limited.defaults);
  copy.n = 2;
  assertEquals([defaults.n, copy.n], [1, 2]);
  limited.defaults.n = 3;
  assertEquals(defaults.n, 3);
});
