import type { IncomingMessage, ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import {
  checkFunction,
  checkObject,
  checkOptional,
  checkType,
  refuse,
} from "../../core/_check.ts";
import { refuseMisplaced } from "../../core/_misplaced.ts";
import { type Duration, toMillis } from "../../core/duration.ts";
import { catchRejection, notify, report } from "../../core/error_handler.ts";
import { clockOf, SYSTEM } from "../../core/system_scheduler.ts";
import { createService } from "../create_service.ts";
import type { Service } from "../service.ts";
import { GracefulServer } from "./_graceful_server.ts";

/** Options for {@linkcode httpService}. */
export interface HttpServiceOptions {
  /** The port to listen on. With 0, the system picks a free one. */
  port: number;
  /** The address to listen on. In a container, pass `0.0.0.0`. Default: `127.0.0.1`. */
  host?: string | undefined;
  /** Names the service in errors and reports. Default: `http`. */
  name?: string | undefined;
  /** How long a stop waits for requests before it aborts them. Default: 20 s. */
  stopTimeout?: Duration | undefined;
  /** Gets the server's address, once it listens. */
  onListening?: ((address: AddressInfo) => void) | undefined;
  /**
   * Gets what the listener throws or rejects with, and the server's own errors.
   * Default: the error handler. An error that follows a hang-up goes to the error
   * handler even if this is set.
   */
  onError?: ((error: unknown) => void) | undefined;
}

/**
 * Makes a service of a `node:http` server, which ends only after its requests.
 *
 * A stop refuses new connections, and waits until each listener's promise has
 * settled and each response has been sent. If `stopTimeout` passes first, it
 * aborts the remaining requests, and the service fails with a `TimeoutError`
 * that names them.
 *
 * If the listener throws, the client gets an empty 500. If the response had
 * begun, its connection is closed instead.
 *
 * During a stop, each response that has not begun gets `connection: close`. Any
 * other connection closes once it has been idle for 250 ms, so that a request
 * that was already on its way is served as the connection's last.
 *
 * Bun cannot close a port without closing its idle connections, and truncating
 * large bodies. So there the port stays open until that is safe, and each new
 * connection is closed unread instead of refused.
 *
 * If a client hangs up, its request waits for the listener's promise. If the
 * listener returned none, as Express's and Fastify's do, a request whose
 * response has not begun waits for the route to end it, for up to
 * `stopTimeout`. If a stop waits for one that never does, `onError` gets a
 * `TimeoutError` that names it, and the stop goes on. If the client hung up during
 * the stop, the stop's own limit passes first, and the service fails.
 *
 * An error that was only caused by the abort of `signal` is not reported. Nor is one
 * that is the reason of `stopping`, or has that as a cause. In a watch, a request is a
 * scope with a label such as `GET request`. The server has the runtime's default timeouts.
 *
 * @example
 * ```ts
 * import { httpService } from "@belay/concurrent/service/http";
 * import { assertEquals } from "@std/assert";
 *
 * let origin = "";
 * await using web = httpService((_, response) => response.end("hello"), {
 *   port: 0,
 *   onListening: ({ port }) => origin = `http://127.0.0.1:${port}`,
 * });
 * await web.start();
 * assertEquals(await (await fetch(origin)).text(), "hello");
 * ```
 *
 * @param listener Handles one request, as for `http.createServer`. It can be an
 * Express app. {@linkcode requestContext} gives it the request's signals.
 * @param options Where to listen, and how long a stop may take.
 * @returns A NEW service. It fails to start if it cannot listen, or on a Deno
 * before 2.7.13, whose `node:http` has no real sockets.
 * @throws {TypeError} If an argument or an option has the wrong type.
 * @throws {RangeError} If `port` is no port number, or `stopTimeout` is negative.
 */
export function httpService(
  listener: (request: IncomingMessage, response: ServerResponse) => unknown,
  options: HttpServiceOptions,
): Service {
  checkFunction("listener", listener);
  checkObject("options", options);
  refuseMisplaced("httpService", options);
  const { port, host = "127.0.0.1", name = "http" } = options;
  const { stopTimeout = 20_000, onListening, onError } = options;
  checkType("port", port, "number");
  if (!Number.isInteger(port) || port < 0 || port > 65535) {
    refuse("port", port, "a whole number from 0 to 65535", RangeError);
  }
  checkType("host", host, "string");
  // Node would take an empty host to mean every interface.
  if (host === "") refuse("host", host, "an address");
  checkOptional("onListening", onListening, "function");
  checkOptional("onError", onError, "function");
  const stopMillis = toMillis("stopTimeout", stopTimeout);

  function tell(error: unknown, request?: string): void {
    if (onError) notify(onError, error);
    else report(error, `In service "${name}"${request ? `, ${request}` : ""}`);
  }

  return createService({
    name,
    async start({ defer }) {
      const server = new GracefulServer({
        listener,
        stopTimeout: stopMillis,
        clock: clockOf(SYSTEM),
        onError: tell,
      });
      const address = await server.listen(port, host);
      defer(() => server.stop());
      catchRejection(onListening?.(address));
    },
  });
}
