import type { IncomingMessage, ServerResponse } from "node:http";
import { timeoutError } from "../../core/_make_error.ts";
import { isCausedBy } from "../../core/_abort_errors.ts";
import { clip } from "../../core/_show.ts";
import { startTimer, type Timer } from "../../core/_timer.ts";
import type { ScheduledExecutor } from "../../core/executor.ts";
import type { TaskContext } from "../../core/task.ts";
import { ownFuture, thenOf } from "../../future/engine/mod.ts";
import type { ListenableFuture } from "../../future/future.ts";
import { SettableFuture } from "../../future/settable_future.ts";
import { taskScope } from "../../task/scopes/task_scope.ts";
import { onEndCall, sendFailure } from "./_response.ts";

/** What every request of one server shares. */
export interface ServerSettings {
  readonly listener: (
    request: IncomingMessage,
    response: ServerResponse,
  ) => unknown;
  readonly stopTimeout: number;
  readonly clock: ScheduledExecutor;
  /** Gets an error, and the name of the request that it came from, if any. */
  readonly onError: (error: unknown, request?: string) => void;
}

/** Where each request's signals come from. They are made only when read. */
export const contexts: WeakMap<
  IncomingMessage,
  { readonly task: TaskContext; readonly stopping: AbortController }
> = new WeakMap();

/** One request and its response, from the call of the listener to the end of both. */
export class Exchange {
  /** The method and the path. The query is left out, since it may hold secrets. */
  readonly name: string;
  readonly response: ServerResponse;
  readonly #request: IncomingMessage;
  readonly #settings: ServerSettings;
  readonly #abort = new AbortController();
  // One for each request, since Node warns of many listeners on one signal.
  readonly #stopping = new AbortController();
  /** Succeeds once the response has been sent, or is no longer waited for. */
  readonly #responseOver = new SettableFuture<void>();
  /** Whether the route must call `response.end` to finish, since it returned no promise. */
  #awaitsEndCall = true;
  #hasHungUp = false;
  #routeTimer: Timer | undefined;

  constructor(
    request: IncomingMessage,
    response: ServerResponse,
    settings: ServerSettings,
  ) {
    const path = clip(request.url!.split("?", 1)[0]!, 100);
    this.name = `${request.method} ${path.replace(/[^!-~…]/g, "?")}`;
    this.response = response;
    this.#request = request;
    this.#settings = settings;
  }

  /** Serves the request. It fulfils once the listener and the response have ended. */
  async run(): Promise<void> {
    const { signal } = this.#abort;
    onEndCall(this.response, () => this.#onRouteEnd());
    // A stream that is piped into a response never ends it once the client has left.
    this.response.on("pipe", () => this.#onRouteEnd());
    try {
      await taskScope((task) => this.#callListener(task), {
        signal,
        // Labels become attributes of metrics, so a client must not choose them.
        label: `${this.#request.method} request`,
        scheduler: this.#settings.clock,
        // Even long after a hang-up, the listener may be using the database.
        grace: Infinity,
      });
    } catch (error) {
      if (!isAbortOf(signal, error)) this.#fail(error);
    }
    await this.#responseOver;
  }

  async #callListener(task: TaskContext): Promise<void> {
    const { listener } = this.#settings;
    contexts.set(this.#request, { task, stopping: this.#stopping });
    const result = listener(this.#request, this.response);
    if (thenOf(result)) this.#awaitsEndCall = false;
    if (ownFuture(result)) {
      (result as ListenableFuture<unknown>).cancelOn(task.signal);
    }
    await result;
    // The scope stays open until the response is over. Its signal can then still abort
    // at a hang-up, and it owns the calls that the route makes after it has returned.
    await this.#responseOver;
  }

  #fail(error: unknown): void {
    sendFailure(this.response);
    if (isAbortOf(this.#stopping.signal, error)) return;
    this.#settings.onError(error, this.name);
  }

  /** The server has begun to stop. */
  onStopping(): void {
    this.#stopping.abort();
  }

  /** The whole response has been handed to the system. */
  onSent(): void {
    this.#responseOver.set();
  }

  /** The connection has closed before the response was sent. */
  onHangUp(): void {
    this.#hasHungUp = true;
    // A route that streams may react to the hang-up without ever calling `end`.
    if (this.response.headersSent) this.#awaitsEndCall = false;
    // Reading a broken upload throws `request.errored`, so that is the reason.
    this.#abort.abort(this.#request.errored ?? undefined);
    if (this.#awaitsEndCall) this.#waitForRoute();
    else this.#onRouteEnd();
  }

  #waitForRoute(): void {
    const { clock, stopTimeout, onError } = this.#settings;
    const giveUp = () => {
      // A route need not respond to a client that has left. So this is an error only
      // if it has held up a stop.
      if (this.#stopping.signal.aborted) {
        const subject = `${this.name} to end its response; left behind`;
        onError(timeoutError(stopTimeout, subject));
      }
      this.#onRouteEnd();
    };
    this.#routeTimer = startTimer(clock, giveUp, stopTimeout, this);
  }

  /** The route's call of `end` is awaited no longer. After a hang-up, that ends the exchange. */
  #onRouteEnd(): void {
    this.#awaitsEndCall = false;
    this.#routeTimer?.cancel();
    if (this.#hasHungUp) this.#responseOver.set();
  }

  /** The server waits no longer. It closes the connection next, and that hang-up must start no wait. */
  abort(reason: Error): void {
    this.#abort.abort(reason);
    this.#onRouteEnd();
  }

  toString(): string {
    return this.name;
  }
}

/** Whether `error` only says that `signal` has aborted. */
function isAbortOf(signal: AbortSignal, error: unknown): boolean {
  return signal.aborted && isCausedBy(error, signal.reason);
}
