// The breaker and the retry budget keep load off a server in trouble. They are
// arithmetic alone, on the times that they are given.

export { Breaker, type Caller, type Effect, type Trial } from "./_breaker.ts";
export { Budget } from "./_budget.ts";
