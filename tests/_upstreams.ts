// What the tests of `upstream/` share.

import {
  RejectedError,
  type ScheduledExecutor,
  sleep,
  type TaskContext,
  type Upstream,
} from "../mod.ts";

export const SECOND = { seconds: 1 };

/** An attempt that ends only when it is stopped. */
export const hang = ({ signal }: TaskContext) => sleep(Infinity, { signal });

/** The error of a server that asks its callers to retry later. */
export class Busy extends Error {
  readonly wait: number;

  constructor(wait: number) {
    super("429");
    this.wait = wait;
  }
}

export const retryAfter = (error: unknown) =>
  error instanceof Busy ? error.wait : undefined;

/** The times at which `count` calls start, which are all made now. */
export const startsOf = (
  upstream: Upstream<string>,
  clock: ScheduledExecutor,
  count: number,
  options: object = {},
) =>
  Promise.all(
    Array.from(
      { length: count },
      () => upstream.run(() => clock.now(), options),
    ),
  );

/** A call's value, or its error, or `"refused"` with the time. */
export const outcomeOf = (call: Promise<unknown>, clock: ScheduledExecutor) =>
  call.catch((error) =>
    error instanceof RejectedError ? `refused@${clock.now()}` : error
  );

/** The most that any span shorter than `per` holds, of uses in order of time. */
export function fullest(
  uses: { time: number; cost: number }[],
  per: number,
): number {
  let [most, sum, first] = [0, 0, 0];
  for (const { time, cost } of uses) {
    for (sum += cost; time - uses[first]!.time >= per;) {
      sum -= uses[first++]!.cost;
    }
    most = Math.max(most, sum);
  }
  return most;
}
