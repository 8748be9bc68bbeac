import { once } from "node:events";
import {
  createServer,
  type IncomingMessage,
  type ServerResponse,
} from "node:http";
import { type AddressInfo, Server as NetServer, type Socket } from "node:net";
import { joinNames } from "../../core/_show.ts";
import { startTimer } from "../../core/_timer.ts";
import { IllegalStateError, TimeoutError } from "../../core/errors.ts";
import { SettableFuture } from "../../future/settable_future.ts";
import { Connection } from "./_connection.ts";
import { Exchange, type ServerSettings } from "./_exchange.ts";

const IS_BUN = "Bun" in globalThis;

/** How many requests a message lists. */
const MAX_LISTED = 10;

/** A `node:http` server that knows its connections and requests, and can wait for them. */
export class GracefulServer {
  readonly #settings: ServerSettings;
  readonly #server = createServer();
  readonly #connections = new Map<Socket, Connection>();
  /** The requests whose listener or response has not ended. */
  readonly #exchanges = new Set<Exchange>();
  readonly #stopped = new SettableFuture<void>();
  /** `stopping` lasts from the start of a stop until the port has been closed. */
  #phase: "serving" | "stopping" | "port closed" = "serving";
  /** The connection that last kept Bun's port open. Checking it first saves a search. */
  #atRisk: Connection | undefined;

  constructor(settings: ServerSettings) {
    this.#settings = settings;
    // An older Deno emits no `connection`, and ends a response itself at a hang-up.
    if (!IS_BUN && !(this.#server instanceof NetServer)) {
      throw new IllegalStateError(
        "Cannot start an HTTP server: this runtime's node:http has no real sockets, so upgrade Deno or use Deno.serve",
      );
    }
    this.#server.on("connection", (socket) => this.#accept(socket));
    this.#server.on("request", (...pair) => this.#serve(...pair));
  }

  async listen(port: number, host: string): Promise<AddressInfo> {
    await once(this.#server.listen(port, host), "listening");
    this.#server.on("error", (error) => this.#settings.onError(error));
    return this.#server.address() as AddressInfo;
  }

  #accept(socket: Socket): void {
    if (this.#phase !== "serving") return void socket.destroy();
    const connection = new Connection(socket, this.#settings.clock, () => {
      if (connection.isClosed) this.#connections.delete(socket);
      this.#advanceStop();
    });
    this.#connections.set(socket, connection);
  }

  #serve(request: IncomingMessage, response: ServerResponse): void {
    const connection = this.#connections.get(request.socket);
    // The connection is closing, so no response could be sent. The listener is not
    // called, so that the client can safely send the request again.
    if (!connection?.takesRequests) return;
    const exchange = new Exchange(request, response, this.#settings);
    connection.add(exchange, request);
    this.#exchanges.add(exchange);
    if (this.#phase !== "serving") exchange.onStopping();
    this.#advanceStop(); // On Bun, a connection's last request may make the port safe to close.
    exchange.run().then(() => {
      this.#exchanges.delete(exchange);
      this.#advanceStop();
    });
  }

  /** Stops serving, and waits. It rejects if a request outlasts `stopTimeout`. */
  async stop(): Promise<void> {
    const { clock, stopTimeout } = this.#settings;
    const timer = startTimer(clock, () => this.#giveUp(), stopTimeout, this);
    this.#phase = "stopping";
    for (const connection of this.#connections.values()) connection.drain();
    this.#advanceStop();
    for (const exchange of this.#exchanges) exchange.onStopping();
    try {
      await this.#stopped;
    } finally {
      timer?.cancel();
    }
  }

  #advanceStop(): void {
    if (this.#phase === "stopping" && this.#canClosePort()) this.#closePort();
    if (this.#phase !== "port closed") return;
    if (this.#connections.size + this.#exchanges.size === 0) {
      this.#stopped.set();
    }
  }

  // Bun cannot close the port without closing idle connections too, and to Bun
  // a connection is idle while the end of a large body is still being sent.
  #canClosePort(): boolean {
    if (!IS_BUN) return true;
    const isAtRisk = (connection: Connection) =>
      connection.takesRequests || connection.isFlushing;
    if (this.#atRisk && isAtRisk(this.#atRisk)) return false;
    // Connections tend to close oldest first, so the newest stays at risk longest. With the
    // oldest, each close would start another search, and a stop would take quadratic time.
    this.#atRisk = [...this.#connections.values()].findLast(isAtRisk);
    return !this.#atRisk;
  }

  #closePort(): void {
    this.#phase = "port closed";
    // On Node and Deno, `close` calls this method, which would skip the linger.
    this.#server.closeIdleConnections = () => {};
    this.#server.close();
    // Otherwise Deno closes each connection after its response, with no linger.
    Object.defineProperty(this.#server, "listening", { value: true });
  }

  #giveUp(): void {
    const late = [...this.#exchanges];
    if (late.length > 0) {
      const names = [...new Set(late.map(({ name }) => name))];
      const error = new TimeoutError(
        `Cannot finish ${joinNames(names, MAX_LISTED)}`,
        { timeout: this.#settings.stopTimeout },
      );
      for (const exchange of late) exchange.abort(error);
      this.#stopped.setException(error);
    }
    for (const connection of this.#connections.values()) connection.close();
  }

  toString(): string {
    return "the stop of an HTTP server";
  }
}
