// Carries the async context, where `AsyncLocalStorage` keeps its stores, from
// the call that hands a function over to the moment that it runs.

import { frame } from "./_frame.ts";
import { builtin } from "./_host.ts";

/** A captured context. `undefined` stands for whichever is current. */
export type AsyncContext = object | null | undefined;

/** The part of `AsyncLocalStorage` that is used here. */
export interface Storage<T> {
  run<R>(store: T, fn: () => R): R;
  getStore(): T | undefined;
}

interface Resource {
  runInAsyncScope<A, R>(fn: (arg: A) => R, self: undefined, arg: A): R;
}

interface AsyncHooks {
  AsyncLocalStorage: new <T>() => Storage<T>;
  AsyncResource: new (type: string) => Resource;
}

interface DenoCore {
  /** What Deno's `AsyncLocalStorage` is built on, and far quicker to load. */
  AsyncVariable: new () => { enter(value: unknown): void; get(): unknown };
  getAsyncContext(): object | undefined;
  setAsyncContext(context: object | undefined): void;
}

interface DenoHost {
  Deno?: { internal: symbol; [key: symbol]: { core: DenoCore } };
}

interface Carrier {
  capture(): AsyncContext;
  run<A, R>(context: object | null, fn: (arg: A) => R, arg: A): R;
}

const findHooks = () => builtin<AsyncHooks>("node:async_hooks");

/** A new `AsyncLocalStorage`, where the runtime has async context. */
export function newStorage<T>(): Storage<T> | undefined {
  const hooks = findHooks();
  return hooks && new hooks.AsyncLocalStorage<T>();
}

function resourceCarrier(): Carrier | undefined {
  const AsyncResource = findHooks()?.AsyncResource;
  return AsyncResource && {
    capture: () => new AsyncResource("Belay"),
    // Node aborts the process if V8 terminates execution inside `runInAsyncScope`.
    run: (context, fn, arg) =>
      frame.canBeTerminated
        ? fn(arg)
        : (context as Resource).runInAsyncScope(fn, undefined, arg),
  };
}

// Deno's `AsyncResource` costs hundreds of times what these two functions do.
// They are internal, so they must first show that they carry a store.
function denoCarrier(): Carrier | undefined {
  try {
    const { Deno: deno } = globalThis as unknown as DenoHost;
    if (!deno) return undefined;
    const { AsyncVariable, getAsyncContext, setAsyncContext } =
      deno[deno.internal]!.core;
    const carrier: Carrier = {
      capture: () => getAsyncContext() ?? null,
      run(context, fn, arg) {
        const previous = getAsyncContext();
        setAsyncContext(context ?? undefined);
        try {
          return fn(arg);
        } finally {
          setAsyncContext(previous);
        }
      },
    };
    const variable = new AsyncVariable();
    const read = () => variable.get();
    const enter = () => (variable.enter(true), carrier.capture()!);
    const inner = carrier.run(null, enter, undefined);
    return carrier.run(inner, read, undefined) && !read() ? carrier : undefined;
  } catch {
    return undefined;
  }
}

const carrier = denoCarrier() ?? resourceCarrier();

/** The current context, for {@linkcode runInContext}. */
export function captureContext(): AsyncContext {
  return carrier?.capture();
}

/** Calls `fn(arg)` in `context`, and then gives the caller its own back. */
export function runInContext<A, R>(
  context: AsyncContext,
  fn: (arg: A) => R,
  arg?: A,
): R {
  return context === undefined ? fn(arg!) : carrier!.run(context, fn, arg!);
}

/**
 * Calls `fn(arg)` in a copy of the current context. If `fn` changes a store with
 * `enterWith`, neither its caller nor the next such function sees that.
 */
export function runApart<A, R>(fn: (arg: A) => R, arg: A): R {
  return runInContext(captureContext(), fn, arg);
}

/** Like {@linkcode runApart}, in a copy of `context`, so `context` can be used again. */
export function runInCopy<R>(context: AsyncContext, fn: () => R): R {
  return runInContext(context, () => runApart(fn, undefined));
}

/** `fn`, made to run in the current context whoever calls it. */
export function keepContext<R, A = void>(fn: (arg: A) => R): (arg: A) => R {
  const context = captureContext();
  return (arg) => runInCopy(context, () => fn(arg));
}
