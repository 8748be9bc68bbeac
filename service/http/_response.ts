import type { ServerResponse } from "node:http";
import { report } from "../../core/error_handler.ts";

/**
 * Calls `callback` after each call of the response's `end` or `destroy`. The response
 * emits no event for those calls once the connection has closed.
 */
export function onEndCall(
  response: ServerResponse,
  callback: () => void,
): void {
  for (const name of ["end", "destroy"] as const) {
    const own = Object.hasOwn(response, name) ? response[name] : undefined;
    response[name] = (...args: unknown[]) => {
      // Express replaces the prototype, so its method is looked up only now.
      const method = own ?? Object.getPrototypeOf(response)[name];
      const result = Reflect.apply(method, response, args);
      callback();
      return result as ServerResponse;
    };
  }
}

/** Tells the client that its request has failed, unless the response is whole. */
export function sendFailure(response: ServerResponse): void {
  if (response.writableEnded) return;
  // Closing the connection is the only way to say that a body is incomplete.
  if (response.headersSent) return void response.destroy();
  // A cookie or a cache lifetime was meant for the response that never came.
  for (const name of response.getHeaderNames()) {
    const isClose = name === "connection" &&
      response.getHeader(name) === "close";
    if (!isClose) response.removeHeader(name);
  }
  try {
    response.writeHead(500, "Internal Server Error", { "content-length": 0 });
    response.end();
  } catch (error) {
    // Middleware may have wrapped those methods.
    response.destroy();
    report(error);
  }
}
