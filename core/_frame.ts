/**
 * The library's record of what is on the call stack.
 *
 * When `callSyncWithTimeout` times out, V8 terminates execution, which unwinds the
 * stack without running `finally` blocks. This state is one object so that it can
 * then be replaced as a whole.
 */
export interface Frame {
  /** How many `trampoline` calls are on the stack. */
  depth: number;
  /** Work that was nested too deeply, left for the outermost call. */
  deferred: (() => void)[];
  /** Whether V8 may terminate the stack that this frame describes. */
  readonly canBeTerminated: boolean;
  /** Whether the stack that this frame describes was terminated. */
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
 * `true`, so it lapses if a termination keeps it from being cleared.
 */
export function isHeld(holder: Frame | undefined): boolean {
  return holder?.wasTerminated === false;
}
