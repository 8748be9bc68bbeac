import { show } from "./_show.ts";
import { CancellationError, ExecutionError, TimeoutError } from "./errors.ts";

/** The error of a future that was cancelled for `reason`, if it had one. */
export function cancellationError(reason?: unknown): CancellationError {
  return reason === undefined
    ? new CancellationError("Cancelled")
    : new CancellationError(`Cancelled: ${show(reason)}`, { cause: reason });
}

/** Wraps what the work threw. */
export function executionError(cause: unknown): ExecutionError {
  return new ExecutionError(`Execution failed: ${show(cause)}`, { cause });
}

/** The error of a wait for `subject` that ran out after `timeout` ms. */
export function timeoutError(
  timeout: number,
  subject: string,
  options?: ErrorOptions,
): TimeoutError {
  const message = `Timed out after ${timeout} ms: waiting for ${subject}`;
  return new TimeoutError(message, { ...options, timeout });
}
