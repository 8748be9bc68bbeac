// Queues decide when an attempt starts. Begin with `_gate.ts`.

export { type Account } from "./_account.ts";
export { type Entrant } from "./_entrant.ts";
export { Gate } from "./_gate.ts";
export { drainedError, lateError } from "./_refusals.ts";
