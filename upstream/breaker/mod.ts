// The circuit breaker and the retry budget keep load off a server in trouble. They read
// no clock and set no timer: each method is given the time. `_circuit.ts` is the state
// machine, `_blame.ts` decides whom it blames, and `_breaker.ts` joins the two.

export type {
  AttemptFailure,
  AttemptRecord,
  CallView,
  Outcome,
  PauseRequest,
} from "./_outcome.ts";
export { areBlamedAlike, mustWaitToProbe } from "./_blame.ts";
export { Breaker } from "./_breaker.ts";
export { Budget } from "./_budget.ts";
