// What the async context says of the caller: which test it belongs to, and whether
// it is the work of a `hold`.

import { newStorage } from "../core/_async_context.ts";
import { IllegalStateError } from "../core/errors.ts";

interface Hold {
  readonly clock: object;
  isOpen: boolean;
}

interface Place {
  readonly test: object | undefined;
  /** The holds whose work the caller is. Such work is outside virtual time. */
  readonly holds: readonly Hold[];
  /** Whether the caller is a service that `runServices` has given up on. */
  isAbandoned?: boolean;
}

const NOWHERE: Place = { test: undefined, holds: [] };

const storage = newStorage<Place>();

/** Where all code is, on a runtime that has no async context. */
let shared = NOWHERE;
/** How many holds are open there. While any is, all code is outside virtual time. */
let sharedHoldCount = 0;

const here = (): Place => storage ? storage.getStore() ?? NOWHERE : shared;

function runIn<T>(place: Place, work: () => T): T {
  if (storage) return storage.run(place, work);
  const previous = shared;
  shared = place;
  try {
    return work();
  } finally {
    shared = previous;
  }
}

/** The test that began the caller's work. It may have ended since. */
export function ownerOfCaller(): object | undefined {
  return here().test;
}

/** Like {@linkcode ownerOfCaller}, unless a hold has taken the caller out of its time. */
export function timeOfCaller(): object | undefined {
  const { test, holds } = here();
  return holds.length === 0 && sharedHoldCount === 0 ? test : undefined;
}

/** Calls `work` as the code of `test`. */
export function runInTest<T>(test: object, work: () => Promise<T>): Promise<T> {
  const place = { test, holds: [] };
  if (storage) return storage.run(place, work);
  if (shared.test) {
    throw new IllegalStateError(
      "Cannot run two tests in virtual time at once: this runtime has no async context",
    );
  }
  shared = place;
  return work().finally(() => {
    shared = NOWHERE;
    sharedHoldCount = 0;
  });
}

/**
 * `fn`, made to run as the current caller's code whenever it is called with no
 * context. Deno calls a server's handlers and a socket's listeners that way.
 */
export function keepPlace<A extends unknown[], R>(
  fn: (this: unknown, ...args: A) => R,
): (this: unknown, ...args: A) => R {
  const place = here();
  return function (...args) {
    const call = () => fn.apply(this, args);
    return here().test ? call() : runIn(place, call);
  };
}

/** Calls `work` as code that belongs to no test, so that no clock waits for it. */
export function outsideTests<T>(work: () => T): T {
  // On Node 20, entering a store would slow every promise of the process down.
  return here() === NOWHERE ? work() : runIn(NOWHERE, work);
}

/** Calls `start`, and returns a function that marks the work it began as abandoned. */
export function runAbandonable(start: () => void): () => void {
  // Without async context, that work cannot be told from the rest of its test.
  const place = storage || !shared.test ? { ...here() } : shared;
  runIn(place, start);
  return () => place.isAbandoned = true;
}

/** Whether the caller is work that has been given up on. */
export function isAbandoned(): boolean {
  return here().isAbandoned === true;
}

/** Calls `work` outside virtual time, as the work of a hold on `clock`. */
export async function runHeld<T>(
  clock: object,
  work: () => T | PromiseLike<T>,
): Promise<T> {
  const hold = { clock, isOpen: true };
  const { test, holds } = here();
  if (!storage && test) sharedHoldCount++;
  try {
    // A lazy thenable starts when it is awaited, so that happens inside too.
    return await runIn(
      { test, holds: [...holds, hold] },
      async () => await work(),
    );
  } finally {
    hold.isOpen = false;
    if (!storage && test && test === shared.test) sharedHoldCount--;
  }
}

/** Whether the caller is the work of a hold on `clock` that has not settled. */
export function isInsideHold(clock: object): boolean {
  return here().holds.some((hold) => hold.isOpen && hold.clock === clock);
}
