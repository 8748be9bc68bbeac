// An option that a call does not have is ignored, since people share one object
// between calls. A name that none of our functions takes, and that is known to stand
// for one of our options, is refused: the call would silently do something else.

import { IS_CONTEXT } from "./_task_context.ts";

/** Names that no function takes, each with the option that was meant. */
const MEANT = new Map([
  // Other libraries' names.
  ["retries", "maxAttempts"],
  ["maxRetries", "maxAttempts"],
  ["shouldRetry", "isRetriable"],
  ["onFailedAttempt", "onRetry"],
  ["minTimeout", "minDelay"],
  ["maxTimeout", "maxDelay"],
  ["stopOnError", "onError"],
  ["abortSignal", "signal"],
  ["timeoutMs", "timeout"],
  // The fields of a signal or a duration that was passed as the options.
  ["aborted", "signal"],
  ["milliseconds", "timeout"],
  ["seconds", "timeout"],
  ["minutes", "timeout"],
  ["hours", "timeout"],
]);

function refuseIfMistaken(
  caller: string,
  options: Record<string, unknown>,
  name: string,
  meant: string,
): void {
  const isSignal = name === "aborted";
  const isThere = options[isSignal ? "addEventListener" : name] !== undefined;
  if (!isThere || options[meant] !== undefined) return;
  const subject = isSignal
    ? `an AbortSignal as the options of ${caller}`
    : `the option "${name}" of ${caller}`;
  // Another library's option may have been given to a call that has none like it.
  const isForeign = !isSignal && (meant !== "timeout" || name === "timeoutMs");
  const advice = `write { ${meant}: … }` +
    (isForeign ? " for a call that takes it" : "") +
    (meant === "maxAttempts" ? ", counting the first attempt" : "");
  throw new TypeError(`Cannot use ${subject}: ${advice}`);
}

/**
 * Throws a `TypeError` for a mistake in `options`, which has been checked to be an
 * object. A wait passes its name to `boundWait`, which calls this.
 *
 * @param caller The function as a user would name it, such as `"new Upstream"`.
 * @param given An option that the function has been given as an argument instead.
 */
export function refuseMisplaced(
  caller: string,
  options: object,
  given?: string,
): void {
  // Listing a context's fields is slow, and would make its signal.
  if (options[IS_CONTEXT as never]) return;
  // Reading each name of the table instead is slow once options come in many shapes.
  for (const name in options) {
    const meant = MEANT.get(name);
    if (meant === undefined || meant === given) continue;
    refuseIfMistaken(caller, options as Record<string, unknown>, name, meant);
  }
}
