// Tells an error that was caused by an abort from a real failure.

/** How far a chain of causes is followed. */
const MAX_CAUSES = 10;

/** The codes by which Node, undici, got and axios say "aborted". */
const ABORT_CODES = [
  "ABORT_ERR",
  "UND_ERR_ABORTED",
  "ERR_ABORTED",
  "ERR_CANCELED",
];

/** What a stream says when an abort has destroyed it, but also when its peer has left. */
const PREMATURE_CLOSE = "ERR_STREAM_PREMATURE_CLOSE";

/** The platform's name, or a class such as the model SDKs' `APIUserAbortError`. */
const ABORT_NAME = /^(\w*User)?AbortError$/;

/** `error`, its cause, the cause of that, and so on. */
function chainOf(error: unknown): unknown[] {
  const chain = [error];
  while (chain.length < MAX_CAUSES) {
    const { cause } = Object(chain.at(-1)) as Error;
    if (cause === undefined || isBlank(cause)) break;
    chain.push(cause);
  }
  return chain;
}

// got gives an empty object where there is no cause.
function isBlank(cause: unknown): boolean {
  return (cause as object | null)?.constructor?.name === "Object" &&
    Object.keys(cause as object).length === 0;
}

function isAbortKind(error: unknown): boolean {
  const { name, code, constructor } = Object(error);
  return ABORT_CODES.includes(code) ||
    ABORT_NAME.test(name) || ABORT_NAME.test(constructor?.name);
}

/** Whether `error` is `reason`, or has it among its causes. */
export function isCausedBy(error: unknown, reason: unknown): boolean {
  return chainOf(error).includes(reason);
}

/**
 * The errors that `error` gathers. `Promise.any` throws an `AggregateError` when
 * its calls all had the signal, and so does `pipeline` when its source and its
 * destination both failed.
 */
function partsOf(error: unknown): unknown[] {
  const { name, errors } = Object(error) as AggregateError;
  return name === "AggregateError" && Array.isArray(errors) ? errors : [];
}

function isFromAbort(
  error: unknown,
  reason: unknown,
  countsPrematureClose: boolean,
): boolean {
  const matches = (each: unknown) => {
    const chain = chainOf(each);
    const root = chain.at(-1);
    return chain.includes(reason) || isAbortKind(root) ||
      countsPrematureClose && Object(root).code === PREMATURE_CLOSE;
  };
  const parts = partsOf(error);
  return matches(error) || parts.length > 0 && parts.every(matches);
}

/**
 * Whether `error` only says that a signal has aborted with `reason`. Many
 * clients drop the reason, so an error whose root cause is of a kind that means
 * "aborted" counts too. Ask only once the signal has aborted.
 */
export function isCausedByAbort(error: unknown, reason: unknown): boolean {
  return isFromAbort(error, reason, true);
}

/**
 * Like {@linkcode isCausedByAbort}, for work that may go on long after the abort, as a
 * service that drains does. A stream's premature close then counts only in an
 * `AggregateError` with `reason`, which shows that the stream had the signal.
 */
export function isSurelyCausedByAbort(
  error: unknown,
  reason: unknown,
): boolean {
  const hadSignal = partsOf(error).some((part) => isCausedBy(part, reason));
  return isFromAbort(error, reason, hadSignal);
}
