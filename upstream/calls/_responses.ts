// What an upstream knows of HTTP responses.

import { ResponseError } from "../response_error.ts";

/** `instanceof` would miss those of the undici package, node-fetch and other realms. */
export function isResponse(value: unknown): value is Response {
  try {
    return (value as Record<symbol, unknown> | undefined)
      ?.[Symbol.toStringTag] === "Response";
  } catch {
    return false; // A strict proxy throws for a key that it lacks.
  }
}

/** Whether `value` is a response that says that the server is busy or in trouble. */
export function isFailedResponse(value: unknown): value is Response {
  return isResponse(value) &&
    (value.status === 429 || value.status >= 500 && value.status < 600);
}

/** Whether `error` is for a response that blames the request, as a 404 does. */
export function isClientError(error: unknown): boolean {
  if (!(error instanceof ResponseError)) return false;
  const { status } = error.response;
  return status >= 400 && status < 500 && status !== 408 && status !== 429;
}

/** The `Retry-After` header behind `error`, if it has one. */
export function retryAfterOf(error: unknown): string | null {
  return error instanceof ResponseError
    ? error.response.headers.get("retry-after")
    : null;
}

/** Frees the connection of a response that nobody will be given. */
export async function cancelBody(response: Response): Promise<void> {
  try {
    // node-fetch's body is a Node stream.
    const body = response.body as
      | { cancel?(): unknown; destroy?(): void }
      | null;
    await (body?.cancel ? body.cancel() : body?.destroy?.());
  } catch {
    // The body has failed already, or a hook has taken it.
  }
}
