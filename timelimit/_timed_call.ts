import { Context } from "../core/_context.ts";
import { executionError } from "../core/_make_error.ts";
import { nameOf } from "../core/_show.ts";
import { guard } from "../core/error_handler.ts";
import type { Task } from "../core/task.ts";
import { withTarget } from "../future/_describe.ts";
import { FULFILLED, INTERRUPTED, REJECTED } from "../future/_flags.ts";
import { whenDone } from "../future/_listen.ts";
import {
  cancelThenable,
  copyOutcome,
  fail,
  settle,
  thenOf,
} from "../future/_settle.ts";
import {
  FLAGS,
  isDone,
  isState,
  observe,
  reasonOf,
  SLOT,
} from "../future/_state.ts";
import { Wait } from "../future/abstract_future.ts";

/** How a call gives its task's outcome: `raw` does not wrap a failure. */
export type CallKind = "value" | "void" | "raw";

/**
 * Makes the future of one time-limited call, and the function that starts its
 * task. Whatever ends the future first stops the task.
 *
 * It does the job of `submit` and a `transform` with a single future, and unlike
 * them it sees a value that comes too late.
 */
export function createCall<T>(
  kind: CallKind,
  task: Task<unknown>,
  label: string | undefined,
  onLateResult: ((value: never) => void) | undefined,
): [call: Wait<T>, start: () => void] {
  // Both are dropped when the task ends, so they tell whether it is running.
  let context: Context | undefined;
  let result: unknown;

  const call = new Wait<T>(() => withTarget(label ?? nameOf(task), result));

  function onValue(value: unknown): void {
    if (isDone(call)) return guard(() => onLateResult?.(value as never));
    context = result = undefined;
    settle(call, FULFILLED, kind === "void" ? undefined : value);
  }

  function onError(error: unknown): void {
    if (isDone(call)) return;
    context = result = undefined;
    fail(call, kind === "raw" ? error : executionError(error));
  }

  // The caller has left: by a timeout, an abort or a cancellation.
  function stopTask(): void {
    if (!context) return;
    const interrupt = (call[FLAGS] & (REJECTED | INTERRUPTED)) !== 0;
    if (interrupt) Context.abort(context, reasonOf(call));
    if (result) cancelThenable(result, interrupt, reasonOf(call));
  }

  function start(): void {
    if (isDone(call)) return;
    try {
      const value = task(context = new Context());
      if (!thenOf(value)) return onValue(value);
      result = value;
      if (isState(value)) {
        observe(value);
        whenDone(value, () => {
          if (value[FLAGS] & FULFILLED) onValue(value[SLOT]);
          else if (value[FLAGS] & REJECTED) onError(value[SLOT]);
          else copyOutcome(call, value);
        });
      } else Promise.resolve(value).then(onValue, onError);
      if (isDone(call)) stopTask();
    } catch (error) {
      onError(error);
    }
  }

  whenDone(call, stopTask);
  return [call, start];
}
