import { keepContext } from "./_async_context.ts";
import { frame } from "./_frame.ts";

/** How deeply callbacks nest before the rest waits for the outermost call. */
const MAX_DEPTH = 128;

/**
 * Calls `job(a, b)`: at once, or, when the stack is deep, just before the
 * outermost `trampoline` returns. Recursion over a user's futures, jobs and signals
 * goes through here, so that it cannot overflow the stack.
 */
export function trampoline<A, B>(
  job: (a: A, b: B) => void,
  a?: A,
  b?: B,
): void {
  const current = frame;
  const depth = current.depth;
  if (depth >= MAX_DEPTH) {
    current.deferred.push(keepContext(job.bind(undefined, a!, b!)));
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
