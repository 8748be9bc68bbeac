// What fails a test in virtual time, beside its own error.

import { runInContext } from "../core/_async_context.ts";
import { clip, joinNames, show } from "../core/_show.ts";
import { IllegalStateError } from "../core/errors.ts";
import { isAbandoned } from "./_context.ts";
import { owningTest, type Test } from "./_running.ts";

/** How deep to look among the causes of a report for a failed assertion. */
const MAX_DEPTH = 4;

/** Whether `error` is a failed assertion, or wraps one. */
function hasAssertion(error: unknown, depth = 0): boolean {
  if (typeof error !== "object" || !error || depth > MAX_DEPTH) return false;
  const { name, message, cause, errors } = error as AggregateError;
  // Jest's have no name of their own, and Bun's have only their text.
  if (name === "AssertionError" || "matcherResult" in error) return true;
  if (typeof message === "string" && message.startsWith("expect(")) return true;
  return [cause, ...Array.isArray(errors) ? errors : []].some((inner) =>
    hasAssertion(inner, depth + 1)
  );
}

/**
 * Fails the caller's test for a report, and gives whether the report ends there. A
 * test with a handler expects reports, but no handler may swallow an assertion.
 */
export function interceptReport(error: unknown, hasHandler: boolean): boolean {
  const test = owningTest();
  if (!test) return false;
  if (!hasHandler || hasAssertion(error)) test.errors.push(error);
  return !hasHandler;
}

/** The labels of the timers that `test` must not leave behind. */
export function findLeaks(test: Test): string[] {
  return test.timeline.refs()
    .filter((task) => !task.mayOutlastTest)
    .filter((task) => !runInContext(task.context, isAbandoned))
    .map((task) => clip(task.label(), 150));
}

/** The error for a test that has left timers with these `labels` behind. */
export function leakError(labels: string[]): Error {
  return new IllegalStateError(
    `Cannot end the test with timers pending: ${joinNames(labels, 5)}. ` +
      "Await or cancel that work, or pass { allowPending: true }",
  );
}

/** Throws the one error in `errors` as it is, and several together. */
export function throwIfAny(errors: unknown[]): void {
  // The same error may be both reported and thrown.
  const distinct = [...new Set(errors)];
  if (distinct.length === 0) return;
  if (distinct.length === 1) throw distinct[0];
  const texts = distinct.map((error) => clip(show(error), 300));
  throw new AggregateError(
    distinct,
    `The test failed with ${distinct.length} errors: ${joinNames(texts, 3)}. ` +
      "To expect a report, collect it with setErrorHandler",
  );
}
