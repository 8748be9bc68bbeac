// The breaker and the retry budget keep load off a server in trouble. They are
// arithmetic alone, on the times that they are given.

export {
  type AttemptRecord,
  Breaker,
  type CallView,
  isOutOfChances,
} from "./_breaker.ts";
export { Budget } from "./_budget.ts";
