// The real event loop, even while global timers are faked.

import { MAX_DELAY } from "../core/system_scheduler.ts";

// The globals are taken at load. If fakes came even earlier, they are told by
// their name or by sinon's `clock` mark, and slower means take their place.
function genuine<F>(name: string): F | undefined {
  const fn = Reflect.get(globalThis, name);
  return fn?.name === name && !("clock" in fn) ? fn : undefined;
}

type Start = (callback: () => void, ms?: number) => unknown;
type Clear = (handle: unknown) => void;
const startImmediate = genuine<Start>("setImmediate");
const stopImmediate = genuine<Clear>("clearImmediate");
const startTimeout = genuine<Start>("setTimeout");
const stopTimeout = genuine<Clear>("clearTimeout");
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
  #immediates: unknown[] = [];
  #unused = 0;

  /** Resolves in a macrotask, so after every microtask, however many. */
  settle(): Promise<void> {
    if (!startImmediate || !stopImmediate) {
      (this.#channel ??= openChannel(this.#fire)).post();
    } else if (this.#unused === 0) {
      // Microtasks are drained between immediates that are queued together, at
      // a fifth of the cost of a turn of the loop.
      this.#unused = Math.min(2 * this.#immediates.length || 2, 64);
      this.#immediates = Array.from(
        { length: this.#unused },
        () => startImmediate(this.#fire),
      );
    }
    return new Promise((wake) => this.#wake = wake);
  }

  /** Releases what it holds. */
  close(): void {
    this.#channel?.close();
    const spent = this.#immediates.length - this.#unused;
    for (const handle of this.#immediates.slice(spent)) stopImmediate!(handle);
  }

  readonly #fire = (): void => {
    this.#unused--;
    this.#wake?.();
  };
}

/** Calls `callback` after `ms` of real time. Returns what cancels that. */
export function afterRealTime(ms: number, callback: () => void): () => void {
  const delay = Math.ceil(Math.min(ms, MAX_DELAY));
  if (startTimeout && stopTimeout) {
    const handle = startTimeout(callback, delay);
    return () => stopTimeout(handle);
  }
  const keepAlive = openChannel(callback);
  const signal = timeoutSignal(delay);
  signal.addEventListener("abort", callback);
  return () => {
    signal.removeEventListener("abort", callback);
    keepAlive.close();
  };
}
