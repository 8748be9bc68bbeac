import { timeoutError } from "../../core/_make_error.ts";
import { show } from "../../core/_show.ts";
import { startTimer, type Timer } from "../../core/_timer.ts";
import { IllegalStateError } from "../../core/errors.ts";
import { SYSTEM } from "../../core/system_scheduler.ts";
import {
  AbstractFuture,
  fail,
  resolve,
  whenDone,
} from "../../future/engine/mod.ts";
import type { ListenableFuture } from "../../future/future.ts";
import { immediateFailedFuture } from "../../future/immediate.ts";
import type { Child } from "./_child.ts";
import { decode, encode, type Reply, revive } from "./_protocol.ts";
import { spawnChild } from "./_spawn.ts";

/** A pool's settings, checked and in milliseconds. */
export interface PoolSettings {
  specifier: string;
  timeout: number;
  queueTimeout: number;
  concurrency: number;
  maxQueued: number;
}

/** One call. It waits, in the queue or for its process to start, then runs. */
class Call extends AbstractFuture<unknown> {
  readonly name: string;
  /** Its message, until that is sent. */
  request: Uint8Array | undefined;
  /** The worker that is busy with it. */
  worker: Worker | undefined;
  #timer: Timer | undefined;

  constructor(name: string, request: Uint8Array) {
    super();
    this.name = name;
    this.request = request;
  }

  /** Replaces its time limit by one that counts from now. */
  limit(ms: number): void {
    const expire = () => fail(this, timeoutError(ms, this.pendingToString()));
    this.#timer?.cancel();
    this.#timer = startTimer(SYSTEM, expire, ms, this);
  }

  protected override afterDone(): void {
    this.#timer?.cancel();
    this.request = undefined;
  }

  protected override pendingToString(): string {
    if (!this.request) return this.name;
    return `${this.name} (${
      this.worker ? "its process is starting" : "queued"
    })`;
  }
}

interface Worker {
  readonly child: Child;
  readonly gone: Promise<void>;
  call: Call | undefined;
}

/** Runs calls in child processes, one call in each at a time. */
export class Pool {
  readonly #settings: PoolSettings;
  // A set keeps its order, and drops a cancelled call in constant time.
  readonly #queue = new Set<Call>();
  readonly #workers = new Set<Worker>();
  readonly #idle = new Set<Worker>();
  /** Workers that have been killed and are not yet gone. */
  readonly #dying = new Set<Worker>();
  #disposed = false;

  constructor(settings: PoolSettings) {
    this.#settings = settings;
  }

  /** Calls the export `name`. Every kind of trouble fails the future. */
  call(name: string, args: unknown[]): ListenableFuture<unknown> {
    const { maxQueued, queueTimeout } = this.#settings;
    const refusal = this.#disposed
      ? "the proxy has been disposed of"
      : !this.#hasRoom() && this.#queue.size >= maxQueued &&
        `the queue is full (maxQueued is ${maxQueued})`;
    if (refusal) {
      const error = new IllegalStateError(`Cannot call ${name}: ${refusal}`);
      return immediateFailedFuture(error);
    }
    let call: Call;
    try {
      call = new Call(name, encode([name, ...args]));
    } catch (cause) {
      const message = `Cannot clone the arguments of ${name}: ${show(cause)}`;
      return immediateFailedFuture(new TypeError(message, { cause }));
    }
    whenDone(call, () => this.#onDone(call));
    if (this.#idle.size === 0) call.limit(queueTimeout);
    this.#queue.add(call);
    this.#dispatch();
    return call;
  }

  /** Cancels all calls, kills all processes, and waits until they are gone. */
  async dispose(): Promise<void> {
    this.#disposed = true;
    const reason = new IllegalStateError("The proxy has been disposed of");
    for (const call of this.#queue) call.cancel(true, reason);
    for (const worker of this.#workers) {
      this.#retire(worker)?.cancel(true, reason);
    }
    await Promise.all([...this.#dying].map((worker) => worker.gone));
  }

  #hasRoom(): boolean {
    return this.#idle.size > 0 ||
      this.#workers.size < this.#settings.concurrency;
  }

  #dispatch(): void {
    for (const call of this.#queue) {
      if (this.#disposed || !this.#hasRoom()) return;
      this.#queue.delete(call);
      const [idle] = this.#idle;
      try {
        const worker = call.worker = idle ?? this.#startWorker();
        worker.call = call;
        if (idle && this.#idle.delete(idle)) this.#run(idle, call);
      } catch (cause) {
        const message = `Cannot start a process for ${call.name}: ${
          show(cause)
        }`;
        fail(call, new Error(message, { cause }));
      }
    }
  }

  #run({ child }: Worker, call: Call): void {
    try {
      // Sent first, so that the rest overlaps with the child's work.
      child.send(call.request!);
    } catch (error) {
      return void fail(call, error); // It is too large for the channel.
    }
    child.keepAlive(true);
    call.request = undefined;
    call.limit(this.#settings.timeout);
  }

  #startWorker(): Worker {
    let markGone: () => void;
    const worker: Worker = {
      call: undefined,
      gone: new Promise((resolve) => markGone = resolve),
      child: spawnChild(this.#settings.specifier, {
        onMessage: (message) => this.#onMessage(worker, message),
        onExit: (how) => {
          const call = this.#retire(worker);
          this.#dying.delete(worker);
          markGone();
          if (!call) return;
          const message =
            `Cannot finish ${call.name}: its process ended with ${how}`;
          fail(call, new Error(message));
        },
      }),
    };
    this.#workers.add(worker);
    return worker;
  }

  #onMessage(worker: Worker, message: Uint8Array): void {
    const { call } = worker;
    if (!call) return;
    let reply: Reply;
    try {
      reply = decode(message);
    } catch (cause) {
      const text = `Cannot clone the result of ${call.name}: ${show(cause)}`;
      return void fail(call, new TypeError(text, { cause }));
    }
    if (reply[0] === "ready") return this.#run(worker, call);
    if (reply[0] === "unloadable") {
      const cause = revive(reply[1]);
      const text = `Cannot load ${this.#settings.specifier}: ${show(cause)}`;
      return void fail(call, new Error(text, { cause }));
    }
    worker.call = call.worker = undefined;
    worker.child.keepAlive(false);
    this.#idle.add(worker);
    if (reply[0] === "value") resolve(call, reply[1]);
    else fail(call, revive(reply[1]));
  }

  // A call that is done while it still has a worker has been cut short.
  #onDone(call: Call): void {
    if (call.worker) this.#retire(call.worker);
    this.#queue.delete(call);
    this.#dispatch();
  }

  /** Kills `worker`, and returns the call that it was busy with. */
  #retire(worker: Worker): Call | undefined {
    if (!this.#workers.delete(worker)) return;
    const { call, child } = worker;
    if (call) worker.call = call.worker = undefined;
    this.#idle.delete(worker);
    this.#dying.add(worker);
    child.keepAlive(true);
    child.kill();
    return call;
  }
}
