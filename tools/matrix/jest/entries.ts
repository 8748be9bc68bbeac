// Every entry has types, and `cause` exists although the target is ES2021.

import { TimeoutError } from "@belay/concurrent";
import { sleep } from "@belay/concurrent/future";
import { createService } from "@belay/concurrent/service";
import { retry } from "@belay/concurrent/task";
import { withVirtualTime } from "@belay/concurrent/testing";
import { SimpleTimeLimiter } from "@belay/concurrent/timelimit";
import { Upstream } from "@belay/concurrent/upstream";
import { redisStore } from "@belay/concurrent/upstream/redis";
import { callSyncWithTimeout } from "@belay/concurrent/timelimit/preemptive";

export const cause: unknown = new TimeoutError("late", { cause: 1 }).cause;
export const shop: Upstream = new Upstream("shop", {
  store: redisStore(() => Promise.resolve()),
});
export const name: string = createService().name;
export const sum: Promise<number> = withVirtualTime(() =>
  retry(() =>
    new SimpleTimeLimiter().callWithTimeout(
      () => callSyncWithTimeout(() => 1, 9),
      9,
    )
  )
);

// @ts-expect-error: this shows that the types are not `any`.
sleep("soon");
