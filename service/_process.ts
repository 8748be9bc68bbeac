// What a run does to the process that it is in charge of.

import { NativePromise } from "../core/_host.ts";
import { unreplaced } from "../core/_real_timers.ts";
import { timersAreReal } from "../core/_system_timer.ts";
import type { Timer } from "../core/_timer.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { isSystemClock, systemScheduler } from "../core/system_scheduler.ts";

/** The part of an `EventEmitter` that is used here. */
interface Emitter {
  on(event: string, listener: (value: unknown) => void): unknown;
  off(event: string, listener: (value: unknown) => void): unknown;
}

/** The global `process` of Node, Deno and Bun. A bundler's polyfill has less. */
export interface HostProcess extends Emitter {
  readonly stdout?: Emitter;
  readonly stderr?: Emitter;
  exitCode?: number;
  exit?(): void;
}

/** The process, if any. It is never imported, so that the entry loads in a browser. */
export function findProcess(): HostProcess | undefined {
  return (globalThis as { process?: HostProcess }).process;
}

/** Adds a listener, and returns a function that removes it. */
export function subscribe(
  emitter: Emitter,
  event: string,
  listener: (value: unknown) => void,
): () => void {
  emitter.on(event, listener);
  return () => void emitter.off(event, listener);
}

/**
 * Whether the global `setTimeout` is the runtime's own, or only wraps it, as a
 * tracer and zone.js do. A wrapper returns the runtime's timer, which has its
 * delay in `_idleTimeout` on Node, Deno and Bun. No fake's timer has that field.
 */
function setsRealTimers(): boolean {
  const set = unreplaced(setTimeout);
  // Bun's fake timers are inside its real function, and only this mark shows them.
  if ("clock" in set) return false;
  if (timersAreReal()) return true;
  const delay = 1000;
  const timer = set(() => {}, delay);
  const isReal = Object(timer)._idleTimeout === delay;
  unreplaced(clearTimeout)(timer);
  return isReal;
}

/** Whether `clock` keeps real time. Any other clock is a test's. */
export function isRealClock(clock: ScheduledExecutor): boolean {
  return isSystemClock(clock) && setsRealTimers();
}

/** How a process is to end. */
export interface Exit {
  readonly code: number;
  /** When to call `process.exit`, in case something keeps the process alive. */
  readonly force: "never" | "soon" | "now";
}

/** How long the code after a run may take, before the process is ended "soon". */
const EXIT_DELAY = 1000;

/** Whether some run has asked for the process to be ended "soon". */
let isExitDue = false;
let exitTimer: Timer | undefined;
let runsInCharge = 0;

/** Sets the timer of an exit that is due, unless it would cut another run short. */
function updateExitTimer(process: HostProcess): void {
  exitTimer?.cancel();
  exitTimer = isExitDue && runsInCharge === 0
    ? systemScheduler({ unref: true })
      .schedule(() => process.exit?.(), EXIT_DELAY)
    : undefined;
}

/** Handles the process's errors and sets its exit, for one run. */
export class ProcessControl {
  readonly #process: HostProcess;
  readonly #clock: ScheduledExecutor;
  #unmute: (() => void)[] | undefined;

  constructor(process: HostProcess, clock: ScheduledExecutor) {
    this.#process = process;
    this.#clock = clock;
  }

  /** Puts off an exit that another run has asked for. Returns a function that undoes this. */
  holdExit(): () => void {
    runsInCharge++;
    updateExitTimer(this.#process);
    return () => {
      runsInCharge--;
      updateExitTimer(this.#process);
    };
  }

  /**
   * Gives `handler` each error that would end the process. Returns a function
   * that undoes this.
   */
  onUncaught(handler: (error: unknown) => void): () => void {
    // Both events are needed. An unhandled rejection is not raised as an exception
    // on Bun, nor on any runtime once an error tracker listens for rejections.
    const removers = ["uncaughtException", "unhandledRejection"]
      .map((event) => subscribe(this.#process, event, handler));
    return () => removers.forEach((remove) => remove());
  }

  /**
   * Ignores the errors of stdout and stderr until `release`. Otherwise a write to
   * a closed pipe is an uncaught error, and so is the report of that error.
   */
  muteOutputErrors(): void {
    const { stdout, stderr } = this.#process;
    this.#unmute ??= [stdout, stderr].flatMap((stream) =>
      stream ? subscribe(stream, "error", () => {}) : []
    );
  }

  /**
   * Fulfils after a turn of the event loop. By then the runtime has announced the
   * rejections and the failed writes of this turn.
   */
  nextTurn(): Promise<void> {
    return new NativePromise((resolve) => {
      // A test may have installed fake timers since the run began.
      if (isRealClock(this.#clock)) this.#clock.execute(resolve);
      else resolve();
    });
  }

  /** Stops ignoring the output's errors, and applies `exit` if there is one. */
  async release(exit: Exit | undefined): Promise<void> {
    const process = this.#process;
    if (exit) process.exitCode = exit.code;
    await this.nextTurn();
    this.#unmute?.forEach((remove) => remove());
    if (exit?.force === "now") process.exit?.();
    if (exit?.force === "soon") {
      isExitDue = true;
      updateExitTimer(process);
    }
  }
}
