// Says what a future is waiting for, in bounded time and space.

import { type Frame, frame, isHeld } from "../core/_frame.ts";
import { clip, nameOf, show } from "../core/_show.ts";
import { DONE, FULFILLED, REJECTED } from "./_flags.ts";
import type { Work } from "./_settle.ts";
import {
  DESCRIBE,
  FLAGS,
  isDone,
  isState,
  SLOT,
  type State,
} from "./_state.ts";

/** Key of the method that `console.log` calls on Deno, Node and Bun. */
export const INSPECT: unique symbol = Symbol.for("nodejs.util.inspect.custom");

/** The longest description. It leaves room for a message around it. */
const MAX_LENGTH = 900;
const MAX_FUTURES = 40;

// Shared by all nested calls, since a user's `pendingToString` may print other
// futures. A cycle or a stack of diamonds simply runs out of budget.
let budget = 0;
let printing: Frame | undefined;

/** Describes `subject`, as in `parse <- load <- SettableFuture`. */
export function describe(subject: object): string {
  if (!isState(subject)) return "a promise";
  const outermost = !isHeld(printing);
  if (outermost) {
    printing = frame;
    budget = MAX_FUTURES;
  }
  let text;
  try {
    text = budget-- > 0 ? clip(waitingFor(subject), MAX_LENGTH) : "…";
  } catch (error) {
    text = clip(`(${show(error)})`, MAX_LENGTH);
  }
  if (outermost) printing = undefined;
  return text;
}

function waitingFor(future: State): string {
  if (isDone(future)) return "its executor";
  const work = future[SLOT] as Work | undefined;
  return [
    work?.task ? nameOf(work.task) : future[DESCRIBE](),
    work?.target && (!work.task || isState(work.target)) &&
    describe(work.target),
  ].filter(Boolean).join(" <- ") || nameOf(future.constructor);
}

/** The text of `toString` and `console.log`. It does not observe a failure. */
export function print(future: State): string {
  const flags = future[FLAGS];
  const status = !(flags & DONE)
    ? `pending: ${describe(future)}`
    : flags & FULFILLED
    ? `fulfilled: ${show(future[SLOT])}`
    : flags & REJECTED
    ? `rejected: ${show(future[SLOT])}`
    : "cancelled";
  return `Future [${clip(status, MAX_LENGTH + 10)}]`;
}
