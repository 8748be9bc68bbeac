// How each kind of source is opened, read and closed.

import { NativePromise } from "../../core/_host.ts";

/** A source that has been opened. */
export interface SourceReader<T> {
  readonly isAsync: boolean;
  /** Whether `close` does anything. An array's does not. */
  readonly canClose: boolean;
  /** Whether `close` also ends a read that is in progress. */
  readonly canInterrupt: boolean;
  /** Only a map's stream has this. See {@linkcode markAsOwnStream}. */
  readonly stage?: object | undefined;
  next(): IteratorResult<T> | PromiseLike<IteratorResult<T>>;
  /** Closes a source that has not ended. It may return a promise. */
  close(reason: unknown): unknown;
}

/** The part of a Node stream that is used here. */
interface NodeStream<T> extends AsyncIterable<T> {
  readonly closed?: boolean;
  readonly destroyed?: boolean;
  /** These two are those of an HTTP message. */
  readonly method?: unknown;
  socket?: unknown;
  on(event: string, listener: (error?: unknown) => void): unknown;
  off(event: string, listener: (error?: unknown) => void): unknown;
  destroy(error?: Error, callback?: () => void): unknown;
}

/** The part of a `readline` interface that is used here. */
interface Lines<T> extends AsyncIterable<T> {
  /** Only a file's stream has `autoClose`. */
  readonly input?: NodeStream<unknown> & { readonly autoClose?: boolean };
  close(): void;
}

/** The part of a `ReadableStream` that is used here. */
interface WebStream<T> {
  getReader(): {
    read(): Promise<IteratorResult<T>>;
    cancel(reason: unknown): Promise<void>;
    releaseLock(): void;
  };
}

const ownStreams = new WeakMap<object, object | undefined>();

/**
 * Notes that `stream` is ours, so that its `return` ends a `next` in progress.
 *
 * @param stage The stream's place in a pipeline, for a map that reads it.
 */
export function markAsOwnStream(
  stream: object,
  stage?: object,
): void {
  ownStreams.set(stream, stage);
}

const has = (value: unknown, ...methods: PropertyKey[]) =>
  methods.every((key) => typeof (value as never)?.[key] === "function");

const isWebStream = (value: unknown) =>
  has(value, "getReader", "cancel", "pipeTo");

// Look-alikes such as Minipass do not say when they have closed.
const isNodeStream = (value: object) =>
  "_readableState" in value && has(value, "on", "destroy");

// On Node, the interface that `readLines` gives has no `question` method.
const isLines = (value: object) => has(value, "prompt", "close");

/** Whether `value` can be opened. Safari's web streams are not iterable. */
export function isReadable(value: unknown): boolean {
  return has(value, Symbol.iterator) || has(value, Symbol.asyncIterator) ||
    isWebStream(value);
}

/**
 * Opens `items`. If that fails, the reader throws the error when it is used.
 *
 * @param ownsFile Whether closing a `readline` interface also closes its file.
 */
export function openReader<T>(
  items: Iterable<T> | AsyncIterable<T>,
  ownsFile = false,
): SourceReader<T> {
  try {
    if (isWebStream(items)) return readWebStream(items as never);
    if (!has(items, Symbol.asyncIterator)) {
      return readIterator((items as Iterable<T>)[Symbol.iterator](), false);
    }
    if (isNodeStream(items)) {
      return readNodeStream(items as NodeStream<T>);
    }
    if (isLines(items)) {
      return readLines(items as never, ownsFile);
    }
    const iterator = (items as AsyncIterable<T>)[Symbol.asyncIterator]();
    const isGenerator =
      Reflect.get(iterator, Symbol.toStringTag) === "AsyncGenerator";
    return isGenerator && !ownStreams.has(iterator)
      ? readGenerator(iterator)
      : readIterator(iterator, true);
  } catch (error) {
    const fail = () => {
      throw error;
    };
    return {
      isAsync: false,
      canClose: false,
      canInterrupt: false,
      next: fail,
      close: fail,
    };
  }
}

function readIterator<T>(
  iterator: Iterator<T> | AsyncIterator<T>,
  isAsync: boolean,
): SourceReader<T> {
  return {
    isAsync,
    canClose: !!iterator.return,
    canInterrupt: ownStreams.has(iterator),
    stage: ownStreams.get(iterator),
    next: () => iterator.next(),
    close: () => iterator.return?.(),
  };
}

// A generator queues `return` behind a pending read anyway. On Deno, one that is
// queued so runs its `finally` blocks with no async context.
function readGenerator<T>(generator: AsyncIterator<T>): SourceReader<T> {
  let lastRead: Promise<IteratorResult<T>> | undefined;
  const close = () => generator.return!();
  return {
    ...readIterator(generator, true),
    next: () => lastRead = generator.next(),
    close: () => lastRead?.then(close, close) ?? close(),
  };
}

// A stream's own iterator puts `return` behind a pending read. A reader's
// `cancel` ends that read.
function readWebStream<T>(stream: WebStream<T>): SourceReader<T> {
  const reader = stream.getReader();
  return {
    isAsync: true,
    canClose: true,
    canInterrupt: true,
    async next() {
      let isOver = true;
      try {
        const answer = await reader.read();
        isOver = !!answer.done;
        return answer;
      } finally {
        if (isOver) reader.releaseLock();
      }
    },
    close: (reason) =>
      reader.cancel(reason).finally(() => reader.releaseLock()),
  };
}

function readNodeStream<T>(stream: NodeStream<T>): SourceReader<T> {
  const iterator = stream[Symbol.asyncIterator]();
  let isClosing = false;
  let unread: { error: unknown } | undefined;
  // The iterator listens only from its first read, and an error that has no
  // listener ends the process.
  stream.on("error", (error) => unread ??= { error });
  return {
    isAsync: true,
    canClose: true,
    canInterrupt: true,
    next: () =>
      iterator.next().catch((error) => {
        // Destroying the stream makes a pending read fail.
        if (!isClosing) throw error;
        return { done: true, value: undefined };
      }),
    async close() {
      const failure = unread;
      isClosing = true;
      await destroy(stream);
      if (failure) throw failure.error;
    },
  };
}

function destroy(stream: NodeStream<unknown>): Promise<void> {
  return new NativePromise((resolve) => {
    if (stream.closed ?? stream.destroyed) return resolve();
    // A server must still be able to answer a request whose body it stops
    // reading. Node's own iterator spares the socket in the same way.
    if (typeof stream.method === "string" && stream.socket) {
      Reflect.set(stream, "socket", null);
    }
    stream.on("close", () => resolve());
    // The callback is for a stream that was told not to emit "close".
    if (!stream.destroyed) stream.destroy(undefined, () => resolve());
  });
}

const ignore = () => {};

/** Keeps an error with no other listener from ending the process. */
function ignoreUnheardErrors(emitter: unknown): void {
  if (!has(emitter, "on", "off")) return;
  // An input such as stdin serves many maps, and must not collect listeners.
  (emitter as NodeStream<unknown>).off("error", ignore);
  (emitter as NodeStream<unknown>).on("error", ignore);
}

// Lines that come before the iterator is made are lost, and its `return` leaves
// the interface reading. The interface's input is usually not ours to destroy,
// but nobody else can reach the file of `(await open(path)).readLines()`.
function readLines<T>(lines: Lines<T>, ownsFile: boolean): SourceReader<T> {
  const iterator = lines[Symbol.asyncIterator]();
  const { input } = lines;
  // The iterator hears the first error. The input can still fail after that, or
  // after it is closed, as a missing file or an aborted signal makes it do.
  ignoreUnheardErrors(lines);
  ignoreUnheardErrors(input);
  return {
    ...readIterator(iterator, true),
    close() {
      lines.close();
      const returned = iterator.return?.();
      return ownsFile && input?.autoClose
        ? NativePromise.all([returned, destroy(input)])
        : returned;
    },
  };
}
