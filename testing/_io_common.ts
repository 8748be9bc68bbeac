// What the watchers of each runtime's I/O share.

import { NativePromise } from "../core/_host.ts";
import { keepPlace } from "./_context.ts";
import type { Patches } from "./_patches.ts";
import type { End } from "./_real_work.ts";
import { currentTest, running } from "./_running.ts";

/** Keeps the clock of the caller's test still, if there is one, for some I/O. */
export function beginIo(
  label: string,
  isOver?: () => boolean,
): End | undefined {
  return currentTest()?.driver.realWork.beginIo(label, isOver);
}

/**
 * Says that a server in this process has replied. It may have taken virtual time to
 * do so, and so its client's request may count as hung by now. A pooled connection
 * does not show whose request that is, so every test is told.
 */
export function noteReply(): void {
  for (const { driver } of running) driver.realWork.expectReply();
}

/** Keeps the clock still until `result` has settled, if that is a promise. */
export function holdFor<T>(label: string, result: T): T {
  // Under Jest, Node's own promises are from another realm.
  const promise = result as Promise<unknown> | undefined;
  const end = promise?.[Symbol.toStringTag] === "Promise" && beginIo(label);
  // The caller gets a new promise, so that a rejection can still go unhandled.
  return end ? promise.finally(end) as T : result;
}

/** Watches the functions of `home` with these `keys`, which return promises. */
export function watchPromises(
  patches: Patches,
  home: object | undefined,
  keys: readonly string[],
): void {
  for (const key of keys) {
    patches.wrap(
      home,
      key,
      (original, self, args) => holdFor(key, original.apply(self, args)),
    );
  }
}

/** Keeps the handler of Deno's or Bun's `serve` in its test, and notes its replies. */
export function watchServe(patches: Patches, home: object, key: string): void {
  const watch = (handler: (...args: unknown[]) => unknown) =>
    keepPlace(function (this: unknown, ...args: unknown[]): unknown {
      const response = handler.apply(this, args);
      if (response instanceof NativePromise) return response.finally(noteReply);
      noteReply();
      return response;
    });
  patches.wrap(home, "serve", (serve, self, args) => {
    if (!currentTest()) return serve.apply(self, args);
    return serve.apply(
      self,
      args.map((arg) =>
        typeof arg === "function"
          ? watch(arg)
          : typeof arg?.[key] === "function"
          ? { ...arg, [key]: watch(arg[key]) }
          : arg
      ),
    );
  });
}
