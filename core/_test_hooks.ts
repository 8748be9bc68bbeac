// What the library tells a test in virtual time. Only `testing/` implements this,
// so any other program has no hooks to call.

/** Each hook acts on the caller's test, and does nothing more outside a test. */
export interface TestHooks {
  /** Keeps the clock still for real work. Call the result once, when that work ends. */
  holdClock(label: string): (() => void) | undefined;
  /** Calls `work` so that the clock does not wait for the I/O that it begins. */
  outsideTests<T>(work: () => T): T;
  /**
   * Calls `start`, and returns a function that gives up on the work which it
   * began. The timers of that work then do not fail the test as a leak.
   */
  runAbandonable(start: () => void): () => void;
}

/** It is set while a test in virtual time is running. */
export let testHooks: TestHooks | undefined;

/** Sets {@linkcode testHooks}. */
export function setTestHooks(hooks: TestHooks | undefined): void {
  testHooks = hooks;
}
