import { keepContext } from "./_async_context.ts";
import {
  isRealHandle,
  isRealSetter,
  MAX_DELAY,
  MAX_EARLY,
  platformNow,
  unreplaced,
} from "./_real_timers.ts";
import { IS_FAKE, type Limit, TIME_LEFT } from "./_timer.ts";
import { guard } from "./error_handler.ts";

const realSetTimeout = isRealSetter("Timeout", globalThis.setTimeout)
  ? unreplaced(setTimeout)
  : undefined;

/** Whether the global `setTimeout` is the platform's own. */
export function timersAreReal(): boolean {
  return unreplaced(setTimeout) === realSetTimeout;
}

/** Sets whether a timer keeps the process alive, where the runtime allows that. */
export function setRef(
  handle: number | { ref?(): unknown; unref?(): unknown },
  hasRef: boolean,
): void {
  const host = globalThis as unknown as {
    Deno?: Record<string, (id: number) => void>;
  };
  const verb = hasRef ? "ref" : "unref";
  if (typeof handle === "number") host.Deno?.[`${verb}Timer`]?.(handle);
  else handle[verb]?.();
}

/** A task on the global `setTimeout`, real or fake. It never runs early. */
export class SystemTimer implements Limit {
  readonly #task: () => void;
  readonly #keepsAlive: boolean;
  readonly #isReal: boolean = timersAreReal();
  readonly #due: number;
  /** The delay that is left once the current timeout has fired. */
  #rest = 0;
  #handle: ReturnType<typeof setTimeout> | undefined;
  #clear: typeof clearTimeout | undefined;
  /** Deno 2.2 still fires a due timer that the same turn's I/O has cleared. */
  #isCancelled = false;

  constructor(task: () => void, ms: number, keepsAlive: boolean) {
    // A fake runs its tasks in the context of whoever moves its clock.
    this.#task = this.#isReal ? task : keepContext(task);
    this.#keepsAlive = keepsAlive;
    this.#due = platformNow() + ms;
    if (ms !== Infinity) this.#wait(Math.ceil(ms));
  }

  cancel(): void {
    this.#isCancelled = true;
    const clear = this.#clear;
    clear?.(this.#handle);
  }

  [TIME_LEFT](): number {
    return this.#due - platformNow();
  }

  [IS_FAKE](): boolean {
    return !this.#isReal || !isRealHandle("Timeout", this.#handle);
  }

  #wait(ms: number): void {
    const part = Math.min(ms, MAX_DELAY);
    this.#rest = ms - part;
    // Taken now, since fake timers may come or go before a cancel.
    this.#clear = unreplaced(clearTimeout);
    this.#handle = unreplaced(setTimeout)(this.#onFire.bind(this), part);
    if (!this.#keepsAlive) setRef(this.#handle, false);
  }

  #onFire(): void {
    if (this.#isCancelled) return;
    // Clearing a timer that has fired makes the mocks of Node 20.11 drop another.
    this.#clear = undefined;
    if (this.#rest > 0) this.#wait(this.#rest);
    else if (this.#isEarly()) this.#wait(1);
    else guard(this.#task);
  }

  // Fakes may not move `performance.now`, so only real timers are held to it.
  #isEarly(): boolean {
    const left = this[TIME_LEFT]();
    return left > 0 && left < MAX_EARLY && !this[IS_FAKE]();
  }
}
