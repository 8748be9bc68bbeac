import { NativePromise } from "../../core/_host.ts";
import { LinkedList } from "../../core/_linked_list.ts";
import { show } from "../../core/_show.ts";
import { testHooks } from "../../core/_test_hooks.ts";
import { report } from "../../core/error_handler.ts";
import { IllegalStateError } from "../../core/errors.ts";
import { fail, raise, succeed } from "../../future/engine/mod.ts";
import type { ListenableFuture } from "../../future/future.ts";
import { immediateFailedFuture } from "../../future/immediate.ts";
import { RejectedError } from "../../task/rejected_error.ts";
import { codec, type Packet, snapshot } from "./_codec.ts";
import { type CallOwner, IsolatedCall } from "./_isolated_call.ts";
import type { Reply } from "./_protocol.ts";
import { type Spawn, Worker, type WorkerEvents } from "./_worker.ts";

/** A pool's settings, checked and in milliseconds. */
export interface PoolSettings {
  specifier: string;
  timeout: number;
  queueTimeout: number;
  concurrency: number;
  maxQueued: number;
  /** How long a start may take at first, once a call has given up on it. */
  startTimeout: number;
}

/** How many times longer a start may take while no call has given up on it. */
const START_TIMEOUT_FACTOR = 12;

/** After this many failed starts in a row, every waiting call fails. */
const MAX_FAILED_STARTS = 3;

/** What to add to an error of Deno's that says that a name did not resolve. */
const UNRESOLVED = /not a dependency|not prefixed with|not in import map/;
const RESOLVE_HINT =
  "A child does not see the parent's --config or --import-map. Name the import " +
  "in a deno.json above the module, or pass import.meta.resolve(name) as the module.";

/**
 * Hides the I/O of `work` from a test in virtual time. That test's clock waits for
 * each call, but must not wait for a process, which outlives its calls.
 */
function outsideTests<T>(work: () => T): T {
  return testHooks ? testHooks.outsideTests(work) : work();
}

/**
 * Runs calls in child processes, one call in each at a time.
 *
 * Processes belong to the pool. A call takes the first that is free, and a
 * call that stops waiting leaves a starting process alone. A killed process
 * counts towards `concurrency` until it is gone.
 */
export class Pool implements CallOwner, WorkerEvents {
  readonly #settings: PoolSettings;
  readonly #spawn: Spawn;
  readonly #queue = new LinkedList<IsolatedCall>();
  readonly #workers = new Set<Worker>();
  /** How many processes were lost to calls, and have yet to be replaced. */
  #lost = 0;
  #failedStarts = 0;
  /** Whether a start has failed since the last call, while other processes serve. */
  #isGrowthPaused = false;
  /** It doubles each time that a start times out, so that a slow module loads in the end. */
  #startTimeout: number;
  #isDisposed = false;

  constructor(settings: PoolSettings, spawn: Spawn) {
    this.#settings = settings;
    this.#spawn = spawn;
    this.#startTimeout = settings.startTimeout;
  }

  /** Calls the export `name`. This never throws: any error fails the future. */
  call(name: string, args: unknown[]): ListenableFuture<unknown> {
    const refusal = this.#refusal(name);
    if (refusal) return immediateFailedFuture(refusal);
    let request;
    try {
      request = codec().encode([name, ...args]);
    } catch (cause) {
      const message = `Cannot clone the arguments of ${name}: ${show(cause)}`;
      return immediateFailedFuture(new TypeError(message, { cause }));
    }
    const call = new IsolatedCall(name, request, this);
    call.link = this.#queue.push(call);
    this.#isGrowthPaused = false;
    this.#dispatch();
    if (call.request) {
      call.request = snapshot(call.request);
      call.limitWait(this.#settings.queueTimeout);
    }
    return call.future;
  }

  /** Cancels all calls, kills all processes, and waits until they are gone. */
  async dispose(): Promise<void> {
    this.#isDisposed = true;
    const reason = new IllegalStateError("The proxy has been disposed of");
    const workers = [...this.#workers];
    const calls = [...this.#queue, ...workers.map(({ call }) => call)];
    for (const worker of workers) worker.kill();
    for (const call of calls) call?.future.cancel(true, reason);
    const releaseClock = testHooks?.holdClock("the disposal of a proxy");
    await NativePromise.all(workers.map(({ gone }) => gone));
    releaseClock?.();
  }

  describeWait(call: IsolatedCall): string {
    const next = this.#queue.take(this.#inPhase("starting").length);
    return next.includes(call) ? "its process is starting" : "queued";
  }

  onDone(call: IsolatedCall): void {
    call.link?.remove();
    for (const worker of this.#workers) {
      if (worker.call === call) {
        worker.kill();
        this.#lost++;
      } else if (call.request && worker.phase === "starting") {
        worker.limitStart(this.#startTimeout);
      }
    }
    this.#dispatch();
  }

  onMessage(worker: Worker, packet: Packet): void {
    const { call, phase } = worker;
    if (phase !== "starting" && !call) return;
    let reply: Reply;
    try {
      reply = codec().decode(packet) as Reply;
    } catch (cause) {
      const text = `Cannot clone the result of ${call?.name ?? "the import"}`;
      reply = ["error", new TypeError(`${text}: ${show(cause)}`, { cause })];
    }
    const [kind, outcome] = reply;
    if (call) {
      worker.markIdle();
      (kind === "value" ? succeed : fail)(call.future, outcome);
    } else if (kind === "ready") {
      this.#failedStarts = 0;
      worker.markIdle();
      this.#dispatch();
    } else {
      worker.kill();
      this.#onFailedStart(() => this.#loadError(outcome));
    }
  }

  onExit(worker: Worker, how: string): void {
    const { call, phase } = worker;
    this.#workers.delete(worker);
    const explain = (name: string) =>
      new Error(`Cannot finish ${name}: its process ended with ${how}`);
    if (phase === "starting") {
      // A supervisor's signal can kill a child before it has set its handlers.
      return this.#onFailedStart(explain, /SIG(INT|TERM)$/.test(how));
    }
    if (!call) return this.#dispatch();
    this.#lost++;
    raise(call.future, explain(call.name));
  }

  onStartTimeout(worker: Worker): void {
    this.#startTimeout *= 2;
    worker.kill();
  }

  #inPhase(phase: Worker["phase"]): Worker[] {
    return [...this.#workers].filter((worker) => worker.phase === phase);
  }

  #isServing(): boolean {
    return this.#inPhase("idle").length + this.#inPhase("busy").length > 0;
  }

  #refusal(name: string): Error | undefined {
    const { concurrency, maxQueued } = this.#settings;
    if (this.#isDisposed) {
      return new IllegalStateError(
        `Cannot call ${name}: the proxy has been disposed of`,
      );
    }
    // A call that has a starting process to wait for does not count as queued.
    const calls = this.#queue.size + this.#inPhase("busy").length;
    if (calls >= concurrency + maxQueued) {
      return new RejectedError(
        `Cannot call ${name}: the queue is full (maxQueued is ${maxQueued})`,
        { reason: "full" },
      );
    }
  }

  /** Gives waiting calls to idle processes, and starts more processes if needed. */
  #dispatch(): void {
    if (this.#isDisposed) return;
    for (const worker of this.#workers) {
      const call = this.#queue.first?.value;
      if (call && worker.phase === "idle") this.#run(worker, call);
    }
    while (this.#needsProcess()) this.#start();
    for (const { child } of this.#inPhase("starting")) {
      child.keepAlive(this.#queue.size > 0);
    }
  }

  #needsProcess(): boolean {
    if (this.#workers.size >= this.#settings.concurrency) return false;
    if (this.#isDisposed || this.#isGrowthPaused && this.#isServing()) {
      return false;
    }
    return this.#lost > 0 ||
      this.#queue.size > this.#inPhase("starting").length;
  }

  #run(worker: Worker, call: IsolatedCall): void {
    call.link!.remove();
    worker.phase = "busy";
    worker.call = call;
    try {
      const request = call.request!;
      const onSent = call.limitRun(this.#settings.timeout);
      outsideTests(() => worker.child.send(request, onSent));
      worker.child.keepAlive(true);
    } catch (error) {
      fail(call.future, error); // It is too large for the channel.
    }
  }

  #start(): void {
    this.#lost = Math.max(0, this.#lost - 1);
    try {
      const worker = outsideTests(() =>
        new Worker(this.#spawn, this.#settings.specifier, this)
      );
      this.#workers.add(worker);
      worker.limitStart(START_TIMEOUT_FACTOR * this.#startTimeout);
    } catch (cause) {
      this.#onFailedStart((name) =>
        new Error(`Cannot start a process for ${name}: ${show(cause)}`, {
          cause,
        })
      );
    }
  }

  /**
   * Fails the oldest call, or all of them if starts keep failing, so that a
   * broken module causes no loop of starts. `isStray` means that a signal for the
   * parent killed the child, which alone is no reason to fail a call.
   */
  #onFailedStart(explain: (name: string) => Error, isStray = false): void {
    this.#failedStarts++;
    if (this.#isServing()) {
      this.#isGrowthPaused = true;
      if (this.#failedStarts === 1 && !isStray) report(explain("a call"));
      return;
    }
    const isHopeless = this.#failedStarts >= MAX_FAILED_STARTS;
    const count = isHopeless ? Infinity : isStray ? 0 : 1;
    const calls = this.#queue.take(count);
    for (const call of calls) call.link!.remove();
    for (const call of calls) raise(call.future, explain(call.name));
    this.#dispatch();
  }

  #loadError(cause: unknown): Error {
    const hint = UNRESOLVED.test(show(cause)) ? `\n${RESOLVE_HINT}` : "";
    const message = `Cannot load ${this.#settings.specifier}: ${show(cause)}`;
    return new Error(message + hint, { cause });
  }
}
