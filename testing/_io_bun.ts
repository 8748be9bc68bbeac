// Sees I/O on Bun, which has no async hooks for it, by wrapping functions.

import { builtin } from "../core/_host.ts";
import { beginIo, watchPromises, watchServe } from "./_io_common.ts";
import { watchChild } from "./_io_modules.ts";
import { watchWeb } from "./_io_web.ts";
import type { Fn, Patches } from "./_patches.ts";

/** The functions of `node:fs` that call back once. Most also return promises. */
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

/** Watches Bun's files, children and crypto, and the web's functions. */
export function watchBun(patches: Patches, bun: object): void {
  watchWeb(patches);
  watchServe(patches, bun, "fetch");
  watchPromises(patches, bun, ["write"]);
  watchPromises(patches, builtin("node:fs/promises"), FILE_FUNCTIONS);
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
