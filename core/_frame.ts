/**
 * The library's record of what is on the call stack.
 *
 * It is one object, and can be swapped, because a cut (see
 * `callSyncWithTimeout`) unwinds the stack without running `finally` blocks.
 */
export interface Frame {
  /** How many `trampoline` calls are on the stack. */
  depth: number;
  /** Work that was nested too deeply, left for the outermost call. */
  deferred: (() => void)[];
  /** Whether a cut may end the stack that this frame describes. */
  readonly canBeTerminated: boolean;
  /** Whether the stack that this frame describes was cut. */
  wasTerminated: boolean;
}

/** The current frame. */
export let frame: Frame = {
  depth: 0,
  deferred: [],
  canBeTerminated: false,
  wasTerminated: false,
};

/** Makes `next` the current frame. */
export function setFrame(next: Frame): void {
  frame = next;
}

/**
 * Reads a "busy" flag. Such a flag holds the frame that set it instead of
 * `true`, so it lapses if a cut keeps it from being cleared.
 */
export function isHeld(holder: Frame | undefined): boolean {
  return holder?.wasTerminated === false;
}
