// Sees I/O by wrapping the web's functions, for a runtime that announces none.

import { beginIo, holdFor, watchPromises } from "./_io_common.ts";
import type { Patches } from "./_patches.ts";

const BODY_READERS = [
  "arrayBuffer",
  "blob",
  "bytes",
  "formData",
  "json",
  "text",
];

/** Watches the `subtle` of `crypto`, which a page that is not secure lacks. */
export function watchSubtleCrypto(
  patches: Patches,
  crypto: { subtle?: object } | undefined,
): void {
  if (!crypto?.subtle) return;
  const methods = Object.getPrototypeOf(crypto.subtle);
  const keys = Object.getOwnPropertyNames(methods);
  watchPromises(patches, methods, keys.filter((key) => key !== "constructor"));
}

/** What ends the wait for each worker's reply. */
const ends = new WeakMap<EventTarget, () => void>();

/** Watches a `Worker`, from a message to it until the next one from it. */
export function watchWebWorkers(patches: Patches): void {
  const host = globalThis as { Worker?: { prototype: object } };
  const workers = host.Worker?.prototype;
  patches.wrap(workers, "postMessage", (post, worker: EventTarget, args) => {
    post.apply(worker, args);
    const endIo = ends.has(worker) ? undefined : beginIo("a worker's reply");
    if (!endIo) return;
    const types = ["message", "messageerror", "error", "close"];
    const end = () => {
      ends.delete(worker);
      for (const type of types) worker.removeEventListener(type, end);
      endIo();
    };
    ends.set(worker, end);
    for (const type of types) worker.addEventListener(type, end);
  });
  patches.wrap(workers, "terminate", (terminate, worker, args) => {
    ends.get(worker)?.();
    return terminate.apply(worker, args);
  });
}

/** Watches `fetch`, the bodies of its responses, blobs, workers and `crypto.subtle`. */
export function watchWeb(patches: Patches): void {
  // A fake `fetch`, and a response that a test has made, may wait in virtual time.
  if (/\[native code\]/.test(`${globalThis.fetch}`)) {
    watchPromises(patches, globalThis, ["fetch"]);
  }
  for (const key of BODY_READERS) {
    patches.wrap(
      globalThis.Response?.prototype,
      key,
      (read, response, args) => {
        const body = read.apply(response, args);
        return response.url ? holdFor("a response's body", body) : body;
      },
    );
  }
  watchPromises(patches, globalThis.Blob?.prototype, BODY_READERS);
  watchSubtleCrypto(patches, globalThis.crypto);
  watchWebWorkers(patches);
}
