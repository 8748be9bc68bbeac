// What the readers of all kinds of source share.

/** A source that has been opened. */
export interface SourceReader<T> {
  readonly isAsync: boolean;
  /** Whether `close` does anything. An array's does not. */
  readonly canClose: boolean;
  /** Whether `close` also ends a read that is in progress. */
  readonly canInterrupt: boolean;
  /** Only a map's stream has this. See `markAsOwnStream`. */
  readonly stage?: object | undefined;
  /** The source, if it is of a kind that can be read only once. */
  readonly oneShot?: object | undefined;
  next(): IteratorResult<T> | PromiseLike<IteratorResult<T>>;
  /** Closes a source that has not ended. It may return a promise. */
  close(reason: unknown): unknown;
}

/** Receives, in order, items that a source had buffered when it closed or failed. */
export type Keep<T> = (items: readonly T[]) => void;

/** Whether `value` has all of these methods. */
export function has(value: unknown, ...methods: PropertyKey[]): boolean {
  return methods.every((key) => typeof (value as never)?.[key] === "function");
}
