import * as cockatiel from "cockatiel";

/** Guards a task as an `Upstream` does: retries, a breaker, `slots` and a time limit. */
export function fourPolicies(slots) {
  const { handleAll, TimeoutStrategy } = cockatiel;
  return cockatiel.wrap(
    cockatiel.retry(handleAll, {
      maxAttempts: 2,
      backoff: new cockatiel.ExponentialBackoff(),
    }),
    cockatiel.circuitBreaker(handleAll, {
      halfOpenAfter: 5000,
      breaker: new cockatiel.ConsecutiveBreaker(20),
    }),
    cockatiel.bulkhead(slots, Infinity),
    cockatiel.timeout(60_000, {
      strategy: TimeoutStrategy.Cooperative,
      abortOnReturn: false,
    }),
  );
}
