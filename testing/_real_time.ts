// How the fake scheduler waits on the real event loop.

import { NativePromise } from "../core/_host.ts";
import {
  MAX_DELAY,
  type Start,
  takeReal,
  unreplaced,
} from "../core/_real_timers.ts";
import { outsideTests } from "./_context.ts";

// Before 2.8, Deno may run the next immediate ahead of the `nextTick` callbacks on
// which Node's streams run. Time would then move while a stream still had work to do.
const { Deno: deno } = globalThis as { Deno?: { version?: { deno?: string } } };
const startImmediate: Start = /^2\.[0-7]\./.test(deno?.version?.deno ?? "")
  ? () => undefined
  : takeReal("Immediate");
const startTimeout = takeReal("Timeout");
const timeoutSignal = unreplaced(AbortSignal.timeout)?.bind(AbortSignal);

/** A message channel, which fake timers cannot affect. It keeps the process alive until it is closed. */
interface Channel {
  /** Calls the callback in a later turn of the event loop. */
  post(): void;
  close(): void;
}

/** Opens a channel whose far end calls `callback`. */
function openChannel(callback: () => void): Channel {
  const { port1, port2 } = new MessageChannel();
  // Deno 2.2 delivers a message that the listener itself posts in the same turn.
  port1.addEventListener(
    "message",
    () => NativePromise.resolve().then(callback),
  );
  port1.start();
  return {
    post: () => port2.postMessage(0),
    close() {
      port1.close();
      port2.close();
    },
  };
}

/** The slowest way to a later turn, for a runtime that has no other. */
function byTimeouts(callback: () => void): Channel {
  let stop: ReturnType<Start>;
  return {
    post: () => stop = startTimeout(callback, 0),
    close: () => stop?.(),
  };
}

/** Waits for all promise callbacks to have run, again and again. */
export class Settler {
  readonly #onSettled: () => void;
  #channel: Channel | undefined;
  #immediates: ReturnType<Start>[] = [];
  #unused = 0;

  constructor(onSettled: () => void) {
    this.#onSettled = onSettled;
  }

  /** Calls `onSettled` in a macrotask, so after every microtask, however many. */
  settle(): void {
    if (this.#channel) outsideTests(this.#channel.post);
    else if (this.#unused === 0) outsideTests(() => this.#refill());
  }

  /** Makes the next `settle` come after each immediate that has been set by now. */
  yieldToImmediates(): void {
    const spent = this.#immediates.length - this.#unused;
    for (const stop of this.#immediates.slice(spent)) stop?.();
    this.#immediates = [];
    this.#unused = 0;
  }

  /** Releases what it holds. */
  close(): void {
    this.#channel?.close();
    this.yieldToImmediates();
  }

  // Microtasks are drained between immediates that are queued together, at a
  // fifth of the cost of a turn of the loop.
  #refill(): void {
    const length = Math.min(2 * this.#immediates.length || 2, 64);
    this.#immediates = [];
    for (let i = 0; i < length; i++) {
      this.#immediates.push(startImmediate(this.#fire));
    }
    this.#unused = length;
    if (this.#immediates[0]) return;
    const hasChannels = typeof MessageChannel === "function";
    this.#channel = (hasChannels ? openChannel : byTimeouts)(this.#fire);
    this.#channel.post();
  }

  readonly #fire = (): void => {
    this.#unused--;
    this.#onSettled();
  };
}

/** Calls `callback` after `ms` of real time. Returns what cancels that. */
export function afterRealTime(ms: number, callback: () => void): () => void {
  const delay = Math.ceil(Math.min(ms, MAX_DELAY));
  return outsideTests(() =>
    startTimeout(callback, delay) ?? bySignal(delay, callback)
  );
}

/** A real timer, for when every `setTimeout` is a fake. */
function bySignal(delay: number, callback: () => void): () => void {
  const keepAlive = openChannel(callback);
  const signal = timeoutSignal(delay);
  signal.addEventListener("abort", callback);
  return () => {
    signal.removeEventListener("abort", callback);
    keepAlive.close();
  };
}
