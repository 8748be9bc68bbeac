// What the tests share. Apart from `Deno.test`, a test uses nothing that Node
// and Bun lack, so the same suite runs on all three.

import process from "node:process";
import { assert } from "@std/assert";
import {
  type Executor,
  type ListenableFuture,
  setErrorHandler,
  type TaskContext,
} from "../mod.ts";

export const boom = new Error("boom");

export function throwBoom(): never {
  throw boom;
}

/** A task that rejects with `error`. */
export const failWith = (error: unknown) => () => Promise.reject(error);

export const never = <T = never>() => new Promise<T>(() => {});

/** Passes a value of the wrong type. */
export const bad = (value: unknown) => value as never;

/** Lets all promise callbacks run, and unhandled rejections be reported. */
export const flush = () => new Promise((resolve) => setTimeout(resolve, 0));

/** What a future that has failed or been cancelled would throw. */
export function reasonOf(future: ListenableFuture<unknown>): Error {
  const state = future.peek();
  assert("reason" in state, `It is ${state.status}`);
  return state.reason as Error;
}

/** Collects what goes to the error handler, until disposed of. */
export function captureErrors(): { list: unknown[] } & Disposable {
  const list: unknown[] = [];
  const previous = setErrorHandler((error) => list.push(error));
  return { list, [Symbol.dispose]: () => void setErrorHandler(previous) };
}

// Without this, Node warns whenever a test reads a failure that was reported.
process.on("rejectionHandled", () => {});

/** The unhandled rejections that the runtime reports for `body`. */
export async function unhandledIn(body: () => unknown): Promise<unknown[]> {
  const reasons: unknown[] = [];
  const collect = (reason: unknown) => void reasons.push(reason);
  process.on("unhandledRejection", collect);
  try {
    await body();
    await flush();
  } finally {
    process.off("unhandledRejection", collect);
  }
  return reasons;
}

/** An executor that runs its tasks when told to. */
export class QueueExecutor implements Executor {
  tasks: (() => void)[] = [];
  execute(task: () => void) {
    this.tasks.push(task);
  }
  drain() {
    while (this.tasks.length > 0) this.tasks.shift()!();
  }
}

export const refusingExecutor: Executor = { execute: throwBoom };

export const refusingScheduler = {
  execute: throwBoom,
  schedule: throwBoom,
  now: () => 0,
};

/** An `AbortController` that counts the listeners on its signal. */
export function countingController() {
  const controller = new AbortController();
  const { signal } = controller;
  const listeners = new Set<unknown>();
  const { addEventListener, removeEventListener } = signal;
  signal.addEventListener = (type: string, listener: EventListener) => {
    listeners.add(listener);
    addEventListener.call(signal, type, listener);
  };
  signal.removeEventListener = (type: string, listener: EventListener) => {
    listeners.delete(listener);
    removeEventListener.call(signal, type, listener);
  };
  return {
    signal,
    abort: (reason?: unknown) => controller.abort(reason),
    count: () => listeners.size,
  };
}

/** A task that never ends, and shows what it was given. */
export function hangingTask() {
  const contexts: TaskContext[] = [];
  function hang(...args: unknown[]) {
    contexts.push(args.at(-1) as TaskContext);
    return never();
  }
  return { hang, contexts, signal: () => contexts.at(-1)!.signal };
}

/** Keeps the thread busy. */
export function block(ms: number): void {
  for (const end = performance.now() + ms; performance.now() < end;);
}

/** Polls `condition` in real time. */
export async function until(condition: () => unknown): Promise<void> {
  for (const end = Date.now() + 20_000; !await condition();) {
    assert(Date.now() < end, `Still false: ${condition}`);
    await new Promise((resolve) => setTimeout(resolve, 5));
  }
}
