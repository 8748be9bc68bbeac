import { checkObject, checkShape } from "../core/_check.ts";
import { identify } from "../core/_identify.ts";

/**
 * An HTTP response that counts as a failure. An upstream's hooks get one when an
 * attempt returns a response with the status 429 or 5xx. Throw one yourself to have
 * the call reject, and the upstream still honours its `Retry-After` header. With no
 * such header and no `isRetriable`, a 4xx other than 408 or 429 is neither retried
 * nor counted by the circuit breaker.
 *
 * @example
 * ```ts
 * import { ResponseError, Upstream } from "@belay/concurrent";
 * import { assertEquals, assertRejects } from "@std/assert";
 *
 * const shop = new Upstream("shop");
 * const call = shop.run(async () => {
 *   const response = new Response("Closed", { status: 503 });
 *   const text = await response.text();
 *   if (!response.ok) throw new ResponseError(response);
 *   return text;
 * });
 * const error = await assertRejects(() => call, ResponseError);
 * assertEquals(error.response.status, 503);
 * ```
 */
export class ResponseError extends Error {
  static {
    identify(this, "ResponseError");
  }

  /** The response. */
  readonly response: Response;

  /**
   * Makes an error whose message has the status. It leaves out the URL, which may
   * hold a secret.
   *
   * @param response The response that has failed.
   * @param options Its `cause`, if it has one.
   * @throws {TypeError} If `response` has no headers.
   */
  constructor(response: Response, options?: ErrorOptions) {
    checkObject("response", response);
    checkShape("response.headers", response.headers, "get", "a Headers object");
    super(`The server responded with status ${response.status}`, options);
    this.response = response;
  }
}
