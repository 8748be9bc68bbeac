// The only way into the future engine. Only the files in this folder know how a
// future is stored. All other code uses these functions, or the public API.

// Make one.
export { AbstractFuture, newFuture, type Producer } from "./abstract_future.ts";
export { newFinishedFuture } from "./_finished.ts";
export { ForwardingFuture } from "./forwarding_future.ts";
export { toInput, toInputs } from "./_input.ts";
export { type Apply, createStep } from "./_step.ts";
export { repeat, type Rhythm } from "./_periodic.ts";

// Ask about it. An `OwnFuture` is opaque out here.
export {
  errorOf,
  hasFailed,
  hasSucceeded,
  isDone,
  ownFuture,
  reasonOf,
  type State as OwnFuture,
  valueOf,
  wasInterrupted,
} from "./_state.ts";
export { describe, INSPECT, print, withTarget } from "./_describe.ts";

// Settle it, or cancel what it waited for.
export {
  cancelThenable,
  copyOutcome,
  fail,
  passCancel,
  raise,
  resolve,
  succeed,
  thenOf,
} from "./_settle.ts";

// Run a user's function on its behalf.
export {
  beginTask,
  execute,
  followResult,
  runTask,
  type TakeResult,
} from "./_run.ts";

// Listen to it.
export { watch, whenDone } from "./_listen.ts";
export { type Listener, observe, unlink as stopListening } from "./_state.ts";
export { setAwaitHook } from "./_to_promise.ts";

// Bound it by a signal or a timer.
export { boundWait, setTimer, whenAborted } from "./_bounds.ts";
