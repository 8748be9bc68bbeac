// Queues decide when an attempt starts. Begin with `_gate.ts`.
//
// An attempt's turn comes when a slot is free (`concurrency` and `perKey`), its quotas have
// room, and neither a pause nor the breaker holds it back. The gate is where attempts enter
// and report their outcomes. Each key has an account, with a queue of its attempts. The
// dispatcher decides which account gets the next slot.
//
// An open breaker rejects some attempts. Those without `waitForReady` fail fast: they are
// refused when it opens (`_affected_accounts.ts`, `_fail_fast_index.ts`). The others are set
// aside in their queue (`_aside.ts`), and an account that has no other attempt is parked
// (`_parked_accounts.ts`). A batch can open the breaker thousands of times, so those four
// files exist to keep each opening from walking every key or a whole queue.

export type { Account } from "./_account.ts";
export { Gate } from "./_gate.ts";
export { LONGEST_PAUSE } from "./_pause.ts";
export type { QueuedAttempt } from "./_queued_attempt.ts";
export { drainedError, lateError } from "./_refusals.ts";
