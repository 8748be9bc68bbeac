import type { TaskContext } from "../core/task.ts";
import type { RunOptions } from "./run_options.ts";

/** The work for one item. `index` is the item's place in its source, from 0. */
export type Mapper<T, U> = (
  item: T,
  context: TaskContext & { readonly index: number },
) => U | PromiseLike<U>;

/** Options for {@linkcode mapConcurrent}. `timeout` covers the whole call. */
export interface MapOptions extends RunOptions {
  /** How many items may run at once. */
  concurrency: number;
}

/** Options for {@linkcode streamConcurrent}. */
export interface StreamOptions extends MapOptions {
  /** Whether results keep the order of their items. Default: `true`. */
  ordered?: boolean | undefined;
  /** How many more items may be held, finished but unread. Default: `concurrency`. */
  buffer?: number | undefined;
}
