// What the property tests of pipelines share.

import { assert, assertEquals } from "@std/assert";
import fc from "fast-check";
import { type FakeScheduledExecutor, withVirtualTime } from "../testing/mod.ts";
import { unhandledIn } from "./_support.ts";

/**
 * Checks 1,000 seeded plans in virtual time. `check` counts in `totals` each kind of case
 * that it meets, and every kind must have come up often.
 */
export async function checkPlans<P>(
  plans: fc.Arbitrary<P>,
  check: (plan: P, clock: FakeScheduledExecutor) => Promise<void>,
  totals: Record<string, number>,
): Promise<void> {
  const property = fc.asyncProperty(
    plans,
    fc.nat(),
    (plan, seed) => withVirtualTime((clock) => check(plan, clock), { seed }),
  );
  assertEquals(
    await unhandledIn(() => fc.assert(property, { seed: 1, numRuns: 1000 })),
    [],
  );
  assert(
    Object.values(totals).every((total) => total > 30),
    JSON.stringify(totals),
  );
}
