// Sees I/O on Bun, which has no async hooks for it, by its list of pending promises
// and by wrapping functions.

import { builtin, NativePromise } from "../core/_host.ts";
import { beginIo, watchServe } from "./_io_common.ts";
import { watchChild, watchNodeModules } from "./_io_modules.ts";
import { watchWeb } from "./_io_web.ts";
import type { Fn, Patches } from "./_patches.ts";
import { setIoFinder } from "./_real_work.ts";
import { running } from "./_running.ts";

/** The part of the global `Bun` that is used here. */
export interface Bun {
  peek: { status(promise: unknown): string };
}

/** The functions of `node:fs` that call back once. */
const FILE_FUNCTIONS = (
  "access appendFile chmod close copyFile cp fstat fsync lstat mkdir mkdtemp " +
  "open read readdir readFile readlink realpath rename rm rmdir stat symlink " +
  "truncate unlink utimes write writeFile writev"
).split(" ");

const CRYPTO_FUNCTIONS = [
  "generateKeyPair",
  "hkdf",
  "pbkdf2",
  "randomBytes",
  "scrypt",
];

/** Watches the functions of `home` with these `keys`, whose last argument is a callback. */
function watchCallbacks(
  patches: Patches,
  home: object | undefined,
  keys: readonly string[],
): void {
  for (const key of keys) {
    patches.wrap(home, key, (original, self, args) => {
      const callback: Fn = args.at(-1);
      const end = typeof callback === "function" && beginIo(key);
      if (!end) return original.apply(self, args);
      try {
        return original.call(
          self,
          ...args.slice(0, -1),
          (...results: unknown[]) => {
            end();
            callback(...results);
          },
        );
      } catch (error) {
        end();
        throw error;
      }
    });
  }
}

const seen = new WeakSet<object>();

/**
 * Watches the promises that Bun's native code has yet to settle, which it protects
 * from the collector. That is the only sign of I/O through a name that was imported
 * before the test. It does not say whose the I/O is, so every test waits for it.
 *
 * @returns A function that makes the watcher ignore the promises that are pending at its call.
 */
function watchNativePromises(patches: Patches, bun: Bun): () => void {
  const engine = builtin<{ getProtectedObjects(): unknown[] }>("bun:jsc");
  function takeNew(): unknown[] {
    return engine?.getProtectedObjects().filter((value) =>
      value instanceof NativePromise && !seen.has(value) && seen.add(value)
    ) ?? [];
  }
  takeNew();
  setIoFinder(() => {
    for (const promise of takeNew()) {
      const isOver = () => bun.peek.status(promise) !== "pending";
      for (const { driver } of running) {
        driver.realWork.beginIo("an operation of Bun's", isOver);
      }
    }
  });
  patches.onUndo(() => setIoFinder(undefined));
  return takeNew;
}

/** Watches Bun's files, children and crypto, and the web's functions. */
export function watchBun(patches: Patches, bun: Bun): void {
  // A server has a promise that is pending for as long as it listens.
  watchNodeModules(patches, { onListen: watchNativePromises(patches, bun) });
  watchWeb(patches);
  watchServe(patches, bun, "fetch");
  watchCallbacks(patches, builtin("node:fs"), FILE_FUNCTIONS);
  watchCallbacks(patches, builtin("node:crypto"), CRYPTO_FUNCTIONS);
  const children = builtin<{ ChildProcess: Fn }>("node:child_process");
  patches.wrap(
    children?.ChildProcess.prototype,
    "spawn",
    (spawn, child, args) => {
      const result = spawn.apply(child, args);
      watchChild(child);
      return result;
    },
  );
}
