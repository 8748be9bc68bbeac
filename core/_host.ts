// What the runtime offers beyond the language. It is looked up, never imported,
// so that the library loads anywhere.

/** A module of Node's, where the runtime gives one without an import. */
export function builtin<M>(name: string): M | undefined {
  const { process } = globalThis as {
    process?: { getBuiltinModule?(id: string): unknown };
  };
  try {
    return process?.getBuiltinModule?.(name) as M | undefined;
  } catch {
    return undefined; // A polyfill of `process` may have only a stub.
  }
}

/** The language's own `Promise`, even if Bluebird or Zone.js has the global. */
export const NativePromise: PromiseConstructor = (async () => {})()
  .constructor as PromiseConstructor;

// Where the runtime lacks these two, esbuild and Babel fall back on the same keys.

/** The key of the method that `using` calls. */
export const DISPOSE: typeof Symbol.dispose = (Symbol.dispose ??
  Symbol.for("Symbol.dispose")) as typeof Symbol.dispose;

/** The key of the method that `await using` calls. */
export const ASYNC_DISPOSE: typeof Symbol.asyncDispose = (Symbol.asyncDispose ??
  Symbol.for("Symbol.asyncDispose")) as typeof Symbol.asyncDispose;
