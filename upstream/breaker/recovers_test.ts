// Calls succeed again soon after an outage, even if some callers spoil the probes.

import { assert, assertEquals } from "@std/assert";
import { sleep } from "../../mod.ts";
import { HttpError, trafficTest } from "../../tests/_traffic.ts";

trafficTest(
  "after an outage, a busy route that is broken does not spoil every probe",
  { maxAttempts: 1 },
  async (t) => {
    const call = (label: string) => () =>
      t.upstream.run((context) => {
        const fails = label === "broken" || t.isBetween(2000, 12_000);
        return t.request(context, 20, fails && new HttpError(500));
      }, { label });
    const others = [
      t.arrive(50, 30_000, call("broken")),
      t.arrive(5, 19_000, call("good")),
    ];
    await sleep(19_000);
    const { calls, succeeded } = await t.arrive(5, 30_000, call("good"));
    await Promise.all(others);
    assertEquals(succeeded, calls);
  },
);

trafficTest(
  "after an outage, a route that keeps drawing pauses does not spoil every probe",
  { maxAttempts: 1 },
  async (t) => {
    const call = (label: string) => () =>
      t.upstream.run((context) => {
        const error = t.isBetween(2000, 12_000)
          ? new HttpError(500)
          : label === "throttled" && new HttpError(429, "1");
        return t.request(context, 20, error);
      }, { label, timeout: 9000, waitForReady: label === "throttled" });
    const others = [
      t.arrive(2, 40_000, call("throttled")),
      t.arrive(20, 25_000, call("good")),
    ];
    await sleep(25_000);
    const { calls, succeeded } = await t.arrive(5, 40_000, call("good"));
    await Promise.all(others);
    assert(succeeded >= 0.9 * calls, `${succeeded} of ${calls}`);
  },
);
