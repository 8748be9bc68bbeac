/**
 * The call is not possible in the object's current state.
 *
 * @example
 * ```ts
 * import { getDone, IllegalStateError, SettableFuture } from "@belay/concurrent";
 * import { assertThrows } from "@std/assert";
 *
 * assertThrows(() => getDone(new SettableFuture()), IllegalStateError);
 * ```
 */
export class IllegalStateError extends Error {
  static {
    this.prototype.name = "IllegalStateError";
  }
}
