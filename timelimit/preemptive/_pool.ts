import { NativePromise } from "../../core/_host.ts";
import { LinkedList } from "../../core/_linked_list.ts";
import { show } from "../../core/_show.ts";
import { IllegalStateError } from "../../core/errors.ts";
import { fail, raise, succeed } from "../../future/engine/mod.ts";
import type { ListenableFuture } from "../../future/future.ts";
import { immediateFailedFuture } from "../../future/immediate.ts";
import { RejectedError } from "../../task/rejected_error.ts";
import type { Child } from "./_child.ts";
import { codec } from "./_codec.ts";
import { IsolatedCall } from "./_isolated_call.ts";
import { type Reply, revive } from "./_protocol.ts";
import { spawnChild } from "./_spawn.ts";

/** A pool's settings, checked and in milliseconds. */
export interface PoolSettings {
  specifier: string;
  timeout: number;
  queueTimeout: number;
  concurrency: number;
  maxQueued: number;
}

interface Worker {
  readonly child: Child;
  readonly gone: Promise<void>;
  call: IsolatedCall | undefined;
}

/** How many processes a call may lose to signals while they are starting. */
const MAX_STARTS = 3;

/** What to add to an error of Deno's that says that a name did not resolve. */
const UNRESOLVED = /not a dependency|not prefixed with|not in import map/;
const RESOLVE_HINT =
  "A child does not see the parent's --config or --import-map. Name the import " +
  "in a deno.json above the module, or pass import.meta.resolve(name) as the module.";

/**
 * Runs calls in child processes, one call in each at a time.
 *
 * A `ConcurrencyLimiter` would not do. A slot here is a process, and starting
 * that process counts as waiting. Also, a call that is cut short answers at
 * once.
 */
export class Pool {
  readonly #settings: PoolSettings;
  readonly #queue = new LinkedList<IsolatedCall>();
  readonly #workers = new Set<Worker>();
  readonly #idle = new Set<Worker>();
  readonly #busy = new Map<IsolatedCall, Worker>();
  /** Workers that have been killed and are not yet gone. */
  readonly #dying = new Set<Worker>();
  #disposed = false;

  constructor(settings: PoolSettings) {
    this.#settings = settings;
  }

  /** Calls the export `name`. This never throws: any error fails the future. */
  call(name: string, args: unknown[]): ListenableFuture<unknown> {
    const refusal = this.#refusal(`Cannot call ${name}`);
    if (refusal) return immediateFailedFuture(refusal);
    let request;
    try {
      request = codec().encode([name, ...args]);
    } catch (cause) {
      const message = `Cannot clone the arguments of ${name}: ${show(cause)}`;
      return immediateFailedFuture(new TypeError(message, { cause }));
    }
    const call = new IsolatedCall(name, request, this.#onDone);
    if (this.#idle.size === 0) call.limitWait(this.#settings.queueTimeout);
    call.link = this.#queue.push(call);
    this.#dispatch();
    return call.future;
  }

  /** Cancels all calls, kills all processes, and waits until they are gone. */
  async dispose(): Promise<void> {
    this.#disposed = true;
    const reason = new IllegalStateError("The proxy has been disposed of");
    for (const { future } of [...this.#queue]) future.cancel(true, reason);
    for (const worker of this.#workers) {
      this.#retire(worker)?.future.cancel(true, reason);
    }
    await NativePromise.all([...this.#dying].map((worker) => worker.gone));
  }

  #refusal(action: string): Error | undefined {
    const { maxQueued } = this.#settings;
    if (this.#disposed) {
      return new IllegalStateError(`${action}: the proxy has been disposed of`);
    }
    if (!this.#hasRoom() && this.#queue.size >= maxQueued) {
      return new RejectedError(
        `${action}: the queue is full (maxQueued is ${maxQueued})`,
        { reason: "full" },
      );
    }
  }

  #hasRoom(): boolean {
    return this.#idle.size > 0 ||
      this.#workers.size < this.#settings.concurrency;
  }

  #dispatch(): void {
    for (let link; (link = this.#queue.first);) {
      if (this.#disposed || !this.#hasRoom()) return;
      const call = link.value;
      link.remove();
      const [idle] = this.#idle;
      if (!idle) this.#startWorker(call);
      else {
        this.#idle.delete(idle);
        this.#assign(idle, call);
        this.#run(idle, call);
      }
    }
  }

  #assign(worker: Worker, call: IsolatedCall): void {
    worker.call = call;
    this.#busy.set(call, worker);
  }

  #unassign(worker: Worker): IsolatedCall | undefined {
    const { call } = worker;
    if (call) this.#busy.delete(call);
    worker.call = undefined;
    return call;
  }

  #run({ child }: Worker, call: IsolatedCall): void {
    try {
      const request = call.request!;
      child.send(request, call.limitRun(this.#settings.timeout));
      child.keepAlive(true);
    } catch (error) {
      fail(call.future, error); // It is too large for the channel.
    }
  }

  #startWorker(call: IsolatedCall): void {
    let markGone: () => void;
    call.starts++;
    try {
      const worker: Worker = {
        call: undefined,
        gone: new NativePromise((resolve) => markGone = resolve),
        child: spawnChild(this.#settings.specifier, {
          onMessage: (message) => this.#onMessage(worker, message),
          onExit: (how) => {
            this.#onExit(worker, how);
            markGone();
          },
        }),
      };
      this.#workers.add(worker);
      this.#assign(worker, call);
    } catch (cause) {
      const message = `Cannot start a process for ${call.name}: ${show(cause)}`;
      raise(call.future, new Error(message, { cause }));
    }
  }

  #onExit(worker: Worker, how: string): void {
    const call = this.#retire(worker);
    this.#dying.delete(worker);
    if (!call) return;
    // A signal to the process group can kill a child before the child has set
    // its handlers. The call has not run yet, so start another child.
    const wasStarting = call.request && /SIG(INT|TERM)$/.test(how);
    if (wasStarting && call.starts < MAX_STARTS) return this.#startWorker(call);
    const message = `Cannot finish ${call.name}: its process ended with ${how}`;
    raise(call.future, new Error(message));
  }

  #onMessage(worker: Worker, message: Uint8Array): void {
    const { call } = worker;
    if (!call) return;
    let reply: Reply;
    try {
      reply = codec().decode(message) as Reply;
    } catch (cause) {
      const text = `Cannot clone the result of ${call.name}: ${show(cause)}`;
      return void raise(call.future, new TypeError(text, { cause }));
    }
    if (reply[0] === "ready") return this.#run(worker, call);
    if (reply[0] === "unloadable") {
      const cause = revive(reply[1]);
      const hint = UNRESOLVED.test(show(cause)) ? `\n${RESOLVE_HINT}` : "";
      const text = `Cannot load ${this.#settings.specifier}: ${
        show(cause)
      }${hint}`;
      return void raise(call.future, new Error(text, { cause }));
    }
    this.#unassign(worker);
    worker.child.keepAlive(false);
    this.#idle.add(worker);
    if (reply[0] === "value") succeed(call.future, reply[1]);
    else fail(call.future, revive(reply[1]));
  }

  // A call that is done while it still has a worker has been cut short.
  readonly #onDone = (call: IsolatedCall): void => {
    const worker = this.#busy.get(call);
    if (worker) this.#retire(worker);
    call.link?.remove();
    this.#dispatch();
  };

  /** Kills `worker`, and returns the call that it was busy with. */
  #retire(worker: Worker): IsolatedCall | undefined {
    if (!this.#workers.delete(worker)) return;
    this.#idle.delete(worker);
    this.#dying.add(worker);
    worker.child.keepAlive(true);
    worker.child.kill();
    return this.#unassign(worker);
  }
}
