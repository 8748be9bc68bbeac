// Belay runs each function in its caller's async context, so a request's id
// reaches the log from any depth, clean-ups included.

import { AsyncLocalStorage } from "node:async_hooks";

/** The id of the request that is being served. */
export const requestId: AsyncLocalStorage<string> = new AsyncLocalStorage();

/** Writes one line of JSON. */
export function log(message: string): void {
  console.log(JSON.stringify({ requestId: requestId.getStore(), message }));
}
