// Says what a future is waiting for, in bounded time and space.

import { type Frame, frame, isHeld } from "../../core/_frame.ts";
import { clip, nameOf, show } from "../../core/_show.ts";
import { CANCELLED, DONE, FULFILLED } from "./_flags.ts";
import type { Work } from "./_settle.ts";
import {
  DESCRIBE,
  FLAGS,
  isDone,
  ownFuture,
  SLOT,
  type State,
} from "./_state.ts";

/** Key of the method that `console.log` calls on Deno, Node and Bun. */
export const INSPECT: unique symbol = Symbol.for("nodejs.util.inspect.custom");

// How many more futures to describe. Nested calls share this budget, since a
// user's `pendingToString` may print other futures. The budget also ends a
// cycle, or a graph that reaches the same futures by many paths.
let budget = 0;
let printing: Frame | undefined;

/** Describes `subject`, as in `parse <- load <- SettableFuture`. */
export function describe(subject: object): string {
  const future = ownFuture(subject);
  if (!future) return "a promise";
  const outermost = !isHeld(printing);
  if (outermost) {
    printing = frame;
    budget = 40;
  }
  let text;
  try {
    text = budget-- > 0 ? waitingFor(future) : "…";
  } catch (error) {
    text = `(${show(error)})`;
  }
  if (outermost) printing = undefined;
  // This leaves room, within 1,000 characters, for a message around it.
  return clip(text, 900);
}

function waitingFor(future: State): string {
  if (isDone(future)) return "its executor";
  const { name, target } = (future[SLOT] ?? {}) as Work;
  const own = name ?? future[DESCRIBE]();
  if (own) return withTarget(own, target);
  return target ? describe(target) : nameOf(future.constructor);
}

/** `text`, followed by what `target` is waiting for if it is a future. */
export function withTarget(text: string, target: unknown): string {
  return ownFuture(target) ? `${text} <- ${describe(target!)}` : text;
}

/** The text of `toString` and `console.log`. It does not observe a failure. */
export function print(future: State): string {
  const flags = future[FLAGS];
  const status = flags & CANCELLED
    ? "cancelled"
    : flags & DONE
    ? `${flags & FULFILLED ? "fulfilled" : "rejected"}: ${show(future[SLOT])}`
    : `pending: ${describe(future)}`;
  return `Future [${clip(status, 990)}]`;
}
