import type { IncomingMessage } from "node:http";
import { refuse } from "../../core/_check.ts";
import { contexts } from "./_exchange.ts";

/**
 * Gives the two signals of a request that {@linkcode httpService} is serving.
 *
 * - `signal` aborts if the client hangs up before its response has been sent, if
 *   the listener throws, or when the service's `stopTimeout` passes. The request
 *   owns each call that is given it, so a stop waits for that call.
 * - `stopping` aborts when the server begins to stop. A response that would never
 *   end by itself, such as an event stream, must end then.
 *
 * @example
 * ```ts
 * import { sleep } from "@belay/concurrent";
 * import { httpService, requestContext } from "@belay/concurrent/service/http";
 *
 * await using web = httpService(async (request, response) => {
 *   const { signal } = requestContext(request);
 *   await sleep({ seconds: 5 }, { signal }); // A hang-up ends this at once.
 *   response.end("done");
 * }, { port: 0 });
 * await web.start();
 * ```
 *
 * @param request Node's own request object. It is `req` in Express, `ctx.req` in
 * Koa, `request.raw` in Fastify, and `c.env.incoming` in Hono.
 * @returns The same signals at each call.
 * @throws {TypeError} If `request` did not come from an `httpService`.
 */
export function requestContext(
  request: IncomingMessage,
): { signal: AbortSignal; stopping: AbortSignal } {
  const context = contexts.get(request) ??
    refuse("request", request, "a node:http request from an httpService");
  return { signal: context.task.signal, stopping: context.stopping.signal };
}
