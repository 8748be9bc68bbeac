import { NativePromise } from "../core/_host.ts";
import type { Instant } from "./_instant.ts";
import { RealWork } from "./_real_work.ts";
import { afterRealTime, Settler } from "./_real_time.ts";
import type { Timeline } from "./_timeline.ts";

/** How many tasks one call may run, unless the scheduler is told otherwise. */
export const DEFAULT_MAX_STEPS = 200_000;

/** How long a run waits with nothing scheduled, unless it is told otherwise. */
export const DEFAULT_STALL_TIMEOUT = 1000;

/** What a call of `tickAsync`, `runAllAsync` or `run` moves the clock for. */
export interface Goal {
  /** The time at which a tick ends. */
  readonly end?: Instant;
  /** Whether a call that has no such time is over. */
  isReached?(): boolean;
  /** How long a run waits, in real time, with nothing scheduled. */
  readonly stallTimeout?: number;
}

/** Why a call has ended. */
export type Ending =
  | "reached"
  | "stalled"
  | "too many tasks"
  | "too many ticks";

interface Call {
  readonly goal: Goal;
  readonly resolve: (ending: Ending) => void;
  readonly reject: (error: unknown) => void;
  /** How many tasks it has run. */
  steps: number;
  /** How many other calls have moved the clock meanwhile. */
  ticks: number;
  stopStallTimer: (() => void) | undefined;
  /** Whether it has stalled with only unref'd timers left, and so may jump to those. */
  isIdle: boolean;
}

/**
 * Moves a timeline for all the asynchronous calls that are going on.
 *
 * Calls nest and overlap, as a tick does inside `withVirtualTime`. So they share one
 * loop, which does one thing in a turn and lets all promise callbacks run between
 * turns. Whoever awaits a call thus sees the very moment at which it ended.
 */
export class Driver {
  /** How many ticks may pass during a run before it gives up. */
  readonly maxTicks: number;
  readonly realWork: RealWork = new RealWork(() => this.wake());
  readonly #timeline: Timeline;
  readonly #maxSteps: number;
  /** The oldest is first. */
  readonly #calls = new Set<Call>();
  /** What the loop waits on between turns, while it is running. */
  #settler: Settler | undefined;
  /** Whether a call has begun since the loop last waited. */
  #hasNewCall = false;

  constructor(timeline: Timeline, maxSteps: number) {
    this.#timeline = timeline;
    this.#maxSteps = maxSteps;
    this.maxTicks = Math.max(maxSteps, DEFAULT_MAX_STEPS);
  }

  /** Moves the clock towards `goal`. It rejects if a task that it ran throws. */
  drive(goal: Goal): Promise<Ending> {
    return new NativePromise((resolve, reject) => {
      const counts = { steps: 0, ticks: 0, stopStallTimer: undefined };
      this.#calls.add({ goal, resolve, reject, ...counts, isIdle: false });
      this.#hasNewCall = true;
      if (!this.#settler) this.#startLoop();
    });
  }

  /** Restarts the loop and the stall timers, after a new task, a change in real work or a run's end. */
  wake(): void {
    for (const call of this.#calls) {
      call.stopStallTimer?.();
      call.stopStallTimer = undefined;
    }
    if (this.#calls.size > 0 && !this.#settler) this.#startLoop();
  }

  #startLoop(): void {
    this.#hasNewCall = false;
    this.#settler = new Settler(() => this.#onSettled());
    this.#settler.settle();
  }

  #onSettled(): void {
    const settler = this.#settler!;
    if (this.#hasNewCall) {
      // Whoever begins a tick expects the immediates that it has set to run first.
      this.#hasNewCall = false;
      settler.yieldToImmediates();
    } else if (!this.#turn() || this.#calls.size === 0) {
      this.#settler = undefined;
      return settler.close();
    }
    settler.settle();
  }

  /** Ends a call or runs a task, and returns whether to take another turn. */
  #turn(): boolean {
    // Before 2.8, Deno ends I/O and begins this turn in one run of promise callbacks.
    if (this.realWork.takeHasEnded()) return true;
    const call = this.#leader();
    if (!call) return false;
    if (call.goal.isReached?.()) this.#end(call, "reached");
    else if (call.ticks > this.maxTicks) this.#end(call, "too many ticks");
    else return this.#advance(call);
    return true;
  }

  /** Moves towards the goal of `call`, and returns `false` if it must wait. */
  #advance(call: Call): boolean {
    const timeline = this.#timeline;
    const { end } = call.goal;
    const next = timeline.hasDue(end) ? timeline.tasks.first : undefined;
    const isEmpty = timeline.refCount === 0;
    const jump = ((next?.due ?? end)?.ms ?? Infinity) - timeline.now.ms;
    // A task that is due now needs no jump, and real work may be waiting for it.
    if (!next || jump > 0) {
      const hasTarget = !!end || !isEmpty || call.isIdle && !!next;
      if (this.realWork.mustWait(hasTarget ? jump : Infinity)) return false;
      if (isEmpty && !(next && hasTarget)) this.#startStallTimers();
      if (!hasTarget) return false;
    }
    if (next) {
      call.isIdle &&= isEmpty;
      this.#step(call);
    } else {
      timeline.moveTo(end!);
      this.#end(call, "reached");
    }
    return true;
  }

  /** Picks the call to serve: one that is over, else the tick that ends first, else the newest. */
  #leader(): Call | undefined {
    let leader: Call | undefined;
    for (const call of this.#calls) {
      const { end, isReached } = call.goal;
      if (isReached?.() || call.ticks > this.maxTicks) return call;
      const endToBeat = leader?.goal.end;
      if (!endToBeat || end && end.ms < endToBeat.ms) leader = call;
    }
    return leader;
  }

  #step(call: Call): void {
    if (call.steps++ >= this.#maxSteps) {
      return this.#end(call, "too many tasks");
    }
    try {
      this.#timeline.runNext(call.goal.end);
    } catch (error) {
      this.#remove(call);
      call.reject(error);
    }
  }

  #startStallTimers(): void {
    for (const call of this.#calls) {
      const { stallTimeout } = call.goal;
      if (stallTimeout === undefined) continue;
      // Even with no limit, the timer keeps the process alive.
      call.stopStallTimer ??= afterRealTime(
        stallTimeout === Infinity ? DEFAULT_STALL_TIMEOUT : stallTimeout,
        () => this.#onStall(call),
      );
    }
  }

  #onStall(call: Call): void {
    call.isIdle = this.#timeline.tasks.size > 0;
    if (call.isIdle || call.goal.stallTimeout === Infinity) this.wake();
    else this.#end(call, "stalled");
  }

  #end(call: Call, ending: Ending): void {
    this.#remove(call);
    call.resolve(ending);
  }

  #remove(call: Call): void {
    this.#calls.delete(call);
    call.stopStallTimer?.();
    if (this.#calls.size === 0) this.realWork.stopWaiting();
    // Work that ticks for ever leaves its run no task to count. Unless the clock is
    // empty, which the stall timer sees to, the run counts those ticks instead.
    if (call.steps === 0 && this.#timeline.refCount === 0) return;
    for (const other of this.#calls) {
      if (other.goal.stallTimeout !== undefined) other.ticks++;
    }
  }
}
