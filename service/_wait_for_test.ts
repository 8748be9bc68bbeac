import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { withVirtualTime } from "../testing/mod.ts";
import { Instant } from "../tests/_services.ts";
import { bad } from "../tests/_support.ts";
import { ServiceManager, TimeoutError } from "./mod.ts";

const WAITS = {
  awaitRunning: (options: never) => new Instant().awaitRunning(options),
  awaitTerminated: (options: never) => new Instant().awaitTerminated(options),
  awaitHealthy: (options: never) =>
    new ServiceManager([new Instant()]).awaitHealthy(options),
  awaitStopped: (options: never) =>
    new ServiceManager([new Instant()]).awaitStopped(options),
};

for (const [name, wait] of Object.entries(WAITS)) {
  Deno.test(`${name}() refuses a duration or a signal in place of its options`, () =>
    withVirtualTime(async (clock) => {
      const { signal } = new AbortController();
      await assertRejects(
        () => wait(bad({ timeout: 5, signal })),
        TimeoutError,
      );
      assertThrows(
        () => wait(bad({ seconds: 5 })),
        TypeError,
        `Cannot use the option "seconds" of ${name}: write { timeout: … }`,
      );
      assertThrows(
        () => wait(bad(signal)),
        TypeError,
        `Cannot use an AbortSignal as the options of ${name}: write { signal: … }`,
      );
      assertEquals(clock.pendingCount, 0);
    }));
}
