/**
 * The library's record of what is on the call stack.
 *
 * It is one object, and can be swapped, because a cut (see
 * `callSyncWithTimeout`) unwinds the stack without running `finally` blocks.
 */
export interface Frame {
  /** How many {@linkcode nest} calls are on the stack. */
  depth: number;
  /** Work that was nested too deeply, left for the outermost call. */
  deferred: (() => void)[];
  /** Whether the stack that this frame describes was cut. */
  cut: boolean;
}

/** The current frame. */
export let frame: Frame = { depth: 0, deferred: [], cut: false };

/** Makes `next` the current frame. */
export function setFrame(next: Frame): void {
  frame = next;
}

/**
 * Reads a "busy" flag. Such a flag holds the frame that set it instead of
 * `true`, so it lapses if a cut keeps it from being cleared.
 */
export function isHeld(holder: Frame | undefined): boolean {
  return holder?.cut === false;
}

/** How deeply callbacks nest before the rest waits for the outermost call. */
const MAX_DEPTH = 128;

/**
 * Calls `job(a, b)`: at once, or, when the stack is deep, just before the
 * outermost `nest` returns. Every recursion that a user's graph can drive goes
 * through here, so none overflows the stack.
 */
export function nest<A, B>(job: (a: A, b: B) => void, a?: A, b?: B): void {
  const current = frame;
  const depth = current.depth;
  if (depth >= MAX_DEPTH) {
    current.deferred.push(job.bind(undefined, a!, b!));
    return;
  }
  current.depth = depth + 1;
  try {
    job(a!, b!);
    while (depth === 0 && current.deferred.length > 0) {
      for (const waiting of current.deferred.splice(0)) waiting();
    }
  } finally {
    current.depth = depth;
  }
}
