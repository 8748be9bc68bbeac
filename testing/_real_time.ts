// The real event loop, even while global timers are faked.

import { MAX_DELAY } from "../core/system_scheduler.ts";

/** Starts a timer, and returns what stops it, or nothing if it would be fake. */
type Start = (callback: () => void, ms?: number) => (() => void) | undefined;

// The globals are taken at load. Fakes that came even earlier are told by their
// name or by sinon's `clock` mark; those of `node:test` on Deno, which sit inside
// the real functions, by their handles. Slower means then take their place.
function genuine(kind: "Immediate" | "Timeout"): Start {
  const name = `set${kind}`;
  const start = Reflect.get(globalThis, name);
  const stop = Reflect.get(globalThis, `clear${kind}`);
  if (start?.name !== name || "clock" in start) return () => undefined;
  return (callback, ms) => {
    const handle = start(callback, ms);
    const real = typeof handle === "number" || handle.constructor.name === kind;
    return real ? () => stop(handle) : void stop(handle);
  };
}

const startImmediate = genuine("Immediate");
const startTimeout = genuine("Timeout");
const timeoutSignal = AbortSignal.timeout.bind(AbortSignal);

/** A channel whose far end calls `callback`. It keeps the process alive. */
function openChannel(callback: () => void): { post(): void; close(): void } {
  const { port1, port2 } = new MessageChannel();
  port1.addEventListener("message", callback);
  port1.start();
  return {
    post: () => port2.postMessage(0),
    close: () => (port1.close(), port2.close()),
  };
}

/** Waits for all promise callbacks to have run, again and again. */
export class Settler {
  #wake: (() => void) | undefined;
  #channel: ReturnType<typeof openChannel> | undefined;
  #immediates: ReturnType<Start>[] = [];
  #unused = 0;

  /** Resolves in a macrotask, so after every microtask, however many. */
  settle(): Promise<void> {
    if (this.#unused === 0 && !this.#channel) {
      // Microtasks are drained between immediates that are queued together, at
      // a fifth of the cost of a turn of the loop.
      const length = Math.min(2 * this.#immediates.length || 2, 64);
      this.#immediates = Array.from(
        { length },
        () => startImmediate(this.#fire),
      );
      this.#unused = length;
      if (!this.#immediates[0]) this.#channel = openChannel(this.#fire);
    }
    this.#channel?.post();
    return new Promise((wake) => this.#wake = wake);
  }

  /** Releases what it holds. */
  close(): void {
    this.#channel?.close();
    const spent = this.#immediates.length - this.#unused;
    for (const stop of this.#immediates.slice(spent)) stop?.();
  }

  readonly #fire = (): void => {
    this.#unused--;
    this.#wake?.();
  };
}

/** Calls `callback` after `ms` of real time. Returns what cancels that. */
export function afterRealTime(ms: number, callback: () => void): () => void {
  const delay = Math.ceil(Math.min(ms, MAX_DELAY));
  const stop = startTimeout(callback, delay);
  if (stop) return stop;
  const keepAlive = openChannel(callback);
  const signal = timeoutSignal(delay);
  signal.addEventListener("abort", callback);
  return () => {
    signal.removeEventListener("abort", callback);
    keepAlive.close();
  };
}
