// Queues decide when an attempt starts. Begin with `_gate.ts`.
//
// An attempt's turn comes when a slot is free (`concurrency` and `perKey`), its quotas have
// room, and neither a pause nor the breaker holds it back. The gate is where attempts enter
// and report their outcomes. Each key has an account, with a queue of its attempts. The
// dispatcher decides which account gets the next slot.

export type { Account } from "./_account.ts";
export { Gate } from "./_gate.ts";
export { LONGEST_PAUSE } from "./_pause.ts";
export type { QueuedAttempt } from "./_queued_attempt.ts";
export { drainedError, lateError } from "./_refusals.ts";
