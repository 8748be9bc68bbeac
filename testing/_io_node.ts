// Sees I/O on Node, through `async_hooks`. The types of its resources and their fields
// are not promised to stay, so `io_test.ts` fails if one of those used here changes.

import { builtin } from "../core/_host.ts";
import { beginIo } from "./_io_common.ts";
import { watchNodeModules } from "./_io_modules.ts";
import { watchSubtleCrypto } from "./_io_web.ts";
import type { Patches } from "./_patches.ts";
import type { End } from "./_real_work.ts";
import { currentTest } from "./_running.ts";

interface Resource {
  _destroyed?: boolean;
  _idleTimeout?: number;
  _repeat?: number | null;
  hasRef(): boolean;
  ondone?: unknown;
}

interface AsyncHooks {
  createHook(callbacks: object): { enable(): void; disable(): void };
}

/** The resources that call back once: files, crypto, DNS and the like. */
const REQUEST =
  /^(?!HTTP)[A-Z0-9]*(REQ(UEST|WRAP|CALLBACK|PROMISE)?|QUERYWRAP)$/;

function beginTimer(timer: Resource): End | undefined {
  // The test reached a real `setTimeout`, which some module had taken earlier.
  // Intervals and unref'd timers are housekeeping, which nothing waits for.
  return beginIo(
    `a real timer of ${timer._idleTimeout} ms`,
    () => !!timer._destroyed || !!timer._repeat || !timer.hasRef(),
  );
}

function beginRequest(type: string, request: Resource): End | undefined {
  // Synchronous crypto makes a resource too, but gives it no callback.
  return type.endsWith("REQUEST")
    ? beginIo(type, () => !request.ondone)
    : beginIo(type);
}

/** Watches real timers and immediates, and if `hasRequests` Node's own requests. */
export function watchResources(
  patches: Patches,
  { hasRequests }: { hasRequests: boolean },
): void {
  const ends = new Map<number, End>();
  function begin(type: string, resource: Resource): End | undefined {
    if (type === "Timeout") return beginTimer(resource);
    if (type === "Immediate") {
      return currentTest()?.driver.realWork
        .beginImmediate(() => !!resource._destroyed);
    }
    if (hasRequests && REQUEST.test(type)) return beginRequest(type, resource);
  }
  const hook = builtin<AsyncHooks>("node:async_hooks")?.createHook({
    trackPromises: false, // Older versions ignore this.
    init(id: number, type: string, _trigger: number, resource: Resource) {
      const end = type !== "PROMISE" && begin(type, resource);
      if (end) ends.set(id, end);
    },
    after(id: number) {
      if (ends.size === 0) return;
      ends.get(id)?.();
      ends.delete(id);
    },
  });
  hook?.enable();
  patches.onUndo(() => hook?.disable());
}

/** Watches Node's requests, timers and immediates. */
export function watchNode(patches: Patches): void {
  watchResources(patches, { hasRequests: true });
  watchNodeModules(patches);
  // Newer versions give its requests no callback, so they look synchronous.
  watchSubtleCrypto(patches, builtin("node:crypto"));
}
