import type { IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import { setImmediate } from "node:timers";
import { startTimer, type Timer } from "../../core/_timer.ts";
import type { ScheduledExecutor } from "../../core/executor.ts";
import type { Exchange } from "./_exchange.ts";

/**
 * How long an idle connection stays open during a stop, in milliseconds. Its next
 * request may be on the way already. Closing at once would reset that request, and
 * the client could not tell whether it is safe to repeat.
 */
const LINGER = 250;

/** A wait that is long enough for the event loop to read its sockets, in milliseconds. */
const POLL = 20;

/**
 * - `open`: it takes any number of requests.
 * - `draining`: the server is stopping, but the client has not been told. It takes
 *   one more request, whose response says `connection: close`.
 * - `closing`: it takes no request, and closes once its responses have been sent.
 * - `closed`: its socket has been destroyed.
 */
type Phase = "open" | "draining" | "closing" | "closed";

/** One client's socket, and the responses that have yet to be sent on it. */
export class Connection {
  readonly #socket: Socket;
  readonly #clock: ScheduledExecutor;
  readonly #onChange: () => void;
  /** Oldest first. There are several only if the client pipelines its requests. */
  readonly #unsent = new Set<Exchange>();
  #phase: Phase = "open";
  #lingerTimer: Timer | undefined;

  /** @param onChange Called when a response has been sent, and when it closes. */
  constructor(socket: Socket, clock: ScheduledExecutor, onChange: () => void) {
    this.#socket = socket;
    this.#clock = clock;
    this.#onChange = onChange;
    socket.once("close", () => this.close());
  }

  get isClosed(): boolean {
    return this.#phase === "closed";
  }

  get takesRequests(): boolean {
    return this.#phase === "open" || this.#phase === "draining";
  }

  /** Whether a body has been passed to `end`, and is still being sent. */
  get isFlushing(): boolean {
    return [...this.#unsent].some(({ response }) => response.writableEnded);
  }

  /** Follows a new request until its response has been sent, or its client has left. */
  add(exchange: Exchange, request: IncomingMessage): void {
    this.#unsent.add(exchange);
    // A broken upload can emit this before the socket emits `close`. Closing now aborts
    // the request's signal before the listener's read throws.
    request.once("error", () => this.#socket.destroyed && this.close());
    exchange.response.once("finish", () => this.#onSent(exchange));
    if (this.#phase === "draining") this.drain();
  }

  #onSent(exchange: Exchange): void {
    if (!this.#unsent.delete(exchange)) return;
    exchange.onSent();
    if (this.#unsent.size === 0) {
      if (this.#phase === "closing") this.#socket.destroySoon();
      else if (this.#phase === "draining") this.#linger();
    }
    this.#onChange();
  }

  /** Makes the connection close as soon as no request would be lost. */
  drain(): void {
    this.#phase = "draining";
    this.#lingerTimer?.cancel();
    const last = [...this.#unsent].at(-1)?.response;
    if (!last) this.#linger();
    else if (!last.headersSent) {
      last.setHeader("connection", "close");
      this.#phase = "closing";
    }
  }

  #linger(): void {
    const closeIfIdle = () => this.#phase === "draining" && this.close();
    // A process that was busy may not have read a request that came in time. Node
    // polls its sockets before an immediate, but Deno only while it waits for a timer.
    const poll = () => this.#after(POLL, () => setImmediate(closeIfIdle));
    this.#after(LINGER, poll);
  }

  #after(ms: number, action: () => void): void {
    this.#lingerTimer = startTimer(this.#clock, action, ms, this);
  }

  /** Destroys the socket. Each response that is unsent has lost its client. */
  close(): void {
    if (this.isClosed) return;
    this.#phase = "closed";
    this.#lingerTimer?.cancel();
    const unsent = [...this.#unsent];
    this.#unsent.clear();
    for (const exchange of unsent) exchange.onHangUp();
    this.#socket.destroy();
    this.#onChange();
  }

  toString(): string {
    return "an idle connection";
  }
}
