// A `node:http` server as a service that stops correctly. Copy this file whole.
// It runs on Node, Bun and the current Deno.

import { once } from "node:events";
import {
  createServer,
  type IncomingMessage,
  type ServerResponse,
} from "node:http";
import type { AddressInfo, Socket } from "node:net";
import {
  createService,
  type Duration,
  type Service,
  taskScope,
  TimeoutError,
  withTimeout,
} from "@belay/concurrent";

/** Answers one request. */
export type Handler = (
  request: IncomingMessage,
  response: ServerResponse,
  context: {
    /** Aborts if the client hangs up. A call that is given it is waited for. */
    signal: AbortSignal;
    /** Aborts when the server begins to stop. An endless stream must then end. */
    stopping: AbortSignal;
  },
) => unknown;

export interface HttpOptions {
  port: number;
  /** Default: `127.0.0.1`. In a container, pass `0.0.0.0`. */
  host?: string;
  /** Names the service. Default: `http`. */
  name?: string;
  /** How long a stop waits for requests before it cuts them. Default: 20 s. */
  stopTimeout?: Duration;
  onListening?(address: AddressInfo): void;
  /** Gets what a handler throws. Default: `console.error`. */
  onError?(error: unknown): void;
}

/** Makes a service that ends only after its handlers and their responses have. */
export function httpService(handler: Handler, options: HttpOptions): Service {
  const { port, host = "127.0.0.1", name = "http" } = options;
  const { stopTimeout = 20_000, onError = console.error } = options;
  /** The requests whose handler is running, or whose response is unsent. */
  const inHand = new Set<
    { label: string; stop: AbortController; done: Promise<unknown> }
  >();
  /** Each connection's unsent responses, oldest first, and how to abort them. */
  const connections = new Map<Socket, Map<ServerResponse, () => void>>();
  let isStopping = false;

  const server = createServer((request, response) => {
    // A stopping server takes no new request, and closes the connection instead.
    if (isStopping) return;
    const label = `${request.method} ${request.url!.split("?")[0]}`;
    const [hangUp, stop] = [new AbortController(), new AbortController()];
    const sent = whenSent(request, response, hangUp);
    const handled = taskScope(
      ({ signal }) =>
        handler(request, response, { signal, stopping: stop.signal }),
      // Even long after a hang-up, the handler may be using the database.
      { signal: hangUp.signal, label, grace: Infinity },
    ).catch((error) => {
      if (isReason(error, hangUp.signal)) return;
      // Cutting a body that has begun tells the client that it is not whole.
      if (!response.headersSent) {
        response.writeHead(500, { "content-length": 0 }).end();
      } else if (!response.writableEnded) response.destroy();
      if (!isReason(error, stop.signal)) onError(error);
    });
    const entry = { label, stop, done: Promise.all([sent, handled]) };
    inHand.add(entry);
    entry.done.then(() => inHand.delete(entry));
  });

  server.on("connection", (socket: Socket) => {
    if (isStopping) return socket.destroy();
    connections.set(socket, new Map());
    socket.once("close", () => cut(socket));
  });

  /** Waits until the response has been sent, or its client has hung up. */
  function whenSent(
    request: IncomingMessage,
    response: ServerResponse,
    hangUp: AbortController,
  ): Promise<void> {
    const { socket } = request;
    const unsent = connections.get(socket)!;
    return new Promise((resolve) => {
      // Reading a cut upload throws `request.errored`, so that is the reason.
      const abort = () => resolve(hangUp.abort(request.errored ?? undefined));
      unsent.set(response, abort);
      request.once("error", () => socket.destroyed && cut(socket));
      response.once("finish", () => {
        unsent.delete(response);
        if (isStopping && unsent.size === 0) socket.destroySoon();
        if (isStopping) stopListening();
        resolve();
      });
    });
  }

  function cut(socket: Socket): void {
    connections.get(socket)?.forEach((abort) => abort());
    connections.delete(socket);
    socket.destroy();
    if (isStopping) stopListening();
  }

  // `server.close()` cuts each body that has been passed to `end` and is still
  // being sent. So it has to wait until there is none.
  function stopListening(): void {
    if (!server.listening) return;
    for (const unsent of connections.values()) {
      for (const response of unsent.keys()) if (response.writableEnded) return;
    }
    server.close();
  }

  async function close(): Promise<void> {
    isStopping = true;
    stopListening();
    for (const [socket, unsent] of connections) {
      const last = [...unsent.keys()].at(-1);
      if (!last) socket.destroy();
      else if (!last.headersSent) last.setHeader("connection", "close");
    }
    for (const { stop } of inHand) stop.abort();
    try {
      const all = Promise.all([...inHand].map(({ done }) => done));
      await withTimeout(all, stopTimeout);
    } catch (cause) {
      const late = [...new Set([...inHand].map(({ label }) => label))];
      throw new TimeoutError(`Cannot finish ${late.join(", ")}`, { cause });
    } finally {
      for (const socket of connections.keys()) cut(socket);
    }
  }

  return createService({
    name,
    async start({ defer }) {
      await once(server.listen(port, host), "listening");
      defer(close);
      server.on("error", onError);
      options.onListening?.(server.address() as AddressInfo);
    },
  });
}

/** Whether `error` only says that `signal` has aborted. */
function isReason(error: unknown, signal: AbortSignal): boolean {
  return signal.aborted && [error, Object(error).cause].includes(signal.reason);
}
