import {
  type AsyncContext,
  captureContext,
  runInContext,
} from "../core/_async_context.ts";
import { DISPOSE } from "../core/_host.ts";
import { MAX_DELAY, unreplaced } from "../core/_real_timers.ts";
import { nameOf } from "../core/_show.ts";
import { setRef } from "../core/_system_timer.ts";
import { outsideTests } from "./_context.ts";
import type { Fn } from "./_patches.ts";
import { running, type Test } from "./_running.ts";
import type { FakeTask } from "./_timeline.ts";

/** The pending timers whose number has been asked for. */
const byNumber = new Map<number, VirtualTimer>();

/** The numbers of real timers stay far below this. */
let nextNumber = 2 ** 30;

/** How many timers in a row may have no delay, before they count as a polling loop. */
const MAX_ZERO_DELAYS = 100;

/** Each test's latest run of timers with no delay, and with no I/O between them. */
const streaks = new WeakMap<
  Test,
  { count: number; at: number; ioCount: number }
>();

/**
 * The delay of a timer that asks for none. It is 0, so that the timer can fire while
 * I/O that waits for it keeps the clock still. But a loop of such timers must let
 * time pass, so there it is 1 ms, as on Node.
 */
function leastDelay(test: Test): number {
  if (test.timeline.isInTask) return 1;
  const at = test.timeline.now.ms;
  const ioCount = test.driver.realWork.endedCount;
  const last = streaks.get(test);
  const count = last && at - last.at <= 1 && ioCount === last.ioCount
    ? last.count + 1
    : 1;
  streaks.set(test, { count, at, ioCount });
  return count > MAX_ZERO_DELAYS ? 1 : 0;
}

/** What `setTimeout` and `setInterval` make inside a test. It acts as Node's `Timeout`. */
export class VirtualTimer {
  readonly #test: Test;
  readonly #repeats: boolean;
  readonly #callback: Fn;
  readonly #args: unknown[];
  readonly #ms: number;
  readonly #context: AsyncContext = captureContext();
  /** Where it is pending: on its test's clock or, after the test, on the real one. */
  #task: FakeTask | undefined;
  #realTimer: ReturnType<typeof setTimeout> | undefined;
  #hasRef = true;
  #isCleared = false;
  #number: number | undefined;

  /** The timer that `handle` stands for: itself, or its number. */
  static find(handle: unknown): VirtualTimer | undefined {
    if (handle instanceof VirtualTimer) return handle;
    const isId = typeof handle === "number" || typeof handle === "string";
    return isId ? byNumber.get(Number(handle)) : undefined;
  }

  constructor(
    test: Test,
    kind: "Timeout" | "Interval",
    callback: Fn,
    delay: unknown,
    args: unknown[] = [],
  ) {
    const ms = Math.trunc(Number(delay));
    this.#test = test;
    this.#repeats = kind === "Interval";
    this.#callback = callback;
    this.#args = args;
    this.#ms = ms > MAX_DELAY ? 1 : ms >= 1 ? ms : this.#repeats ? 1 : 0;
    this.#start();
  }

  ref(): this {
    return this.#setRef(true);
  }

  unref(): this {
    return this.#setRef(false);
  }

  hasRef(): boolean {
    return this.#hasRef;
  }

  /** Starts its delay anew, even if it has fired. */
  refresh(): this {
    if (!this.#isCleared) runInContext(this.#context, () => this.#start());
    return this;
  }

  close(): this {
    this.#isCleared = true;
    this.#stop();
    return this;
  }

  [DISPOSE](): void {
    this.close();
  }

  [Symbol.toPrimitive](): number {
    // Deno's real `clearTimeout` goes by the number.
    if (this.#realTimer) return Number(this.#realTimer);
    this.#number ??= nextNumber++;
    if (this.#task) byNumber.set(this.#number, this);
    return this.#number;
  }

  // The real `clearTimeout` gets this object if it was taken before the test, or is
  // called after it. Node's sets `_onTimeout` to null, and leaves alone a
  // timer that is `_destroyed`.
  readonly _destroyed = true;

  get _onTimeout(): Fn | null {
    return this.#isCleared ? null : this.#callback;
  }

  set _onTimeout(_: Fn | null) {
    this.close();
  }

  /** An unref'd timer waits out its delay in real time, and any other is dropped. */
  onTestEnd(): void {
    if (this.#hasRef) this.#stop();
    else this.#startReal(this.#task!.due.ms - this.#test.timeline.now.ms);
  }

  #start(): void {
    const test = this.#test;
    if (!running.has(test)) return this.#startReal(this.#ms);
    this.#stop();
    const delay = this.#ms || leastDelay(test);
    this.#task = test.timeline.add(this.#fire, delay, this.#label);
    test.timers.add(this);
    if (this.#number) byNumber.set(this.#number, this);
    if (this.#hasRef) test.driver.wake();
    else this.#showRef();
  }

  #startReal(ms: number): void {
    this.#stop();
    this.#realTimer = outsideTests(() =>
      unreplaced(setTimeout)(this.#fire, ms)
    );
    setRef(this.#realTimer, this.#hasRef);
    if (this.#number) byNumber.set(this.#number, this);
  }

  #stop(): void {
    this.#task?.cancel();
    if (this.#realTimer) unreplaced(clearTimeout)(this.#realTimer);
    this.#task = this.#realTimer = undefined;
    this.#test.timers.delete(this);
    if (this.#number) byNumber.delete(this.#number);
  }

  #setRef(hasRef: boolean): this {
    if (hasRef === this.#hasRef) return this;
    this.#hasRef = hasRef;
    if (this.#realTimer) setRef(this.#realTimer, hasRef);
    else if (this.#task) this.#showRef();
    return this;
  }

  /** Tells the test whether the pending timer is a reason to move its clock. */
  #showRef(): void {
    const { timeline, driver } = this.#test;
    timeline.setRef(this.#task!, this.#hasRef);
    driver.wake();
  }

  readonly #label = (): string =>
    `set${this.#repeats ? "Interval" : "Timeout"}(${
      nameOf(this.#callback)
    }, ${this.#ms} ms)`;

  readonly #fire = (): void => {
    if (this.#repeats) this.#start();
    else this.#stop();
    const callback = this.#callback;
    const result = callback.apply(this, this.#args);
    // Nothing else can await an async callback. Any other may return a promise
    // that the test awaits later.
    const isAsync =
      Reflect.get(callback, Symbol.toStringTag) === "AsyncFunction";
    if (!isAsync) return;
    result.catch((error: unknown) => {
      if (!running.has(this.#test)) throw error;
      this.#test.errors.push(error);
    });
  };
}
