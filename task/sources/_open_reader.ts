// How each kind of source is opened, read and closed.

import { ownStreams } from "../../core/_own_streams.ts";
import { IllegalStateError } from "../../core/errors.ts";
import {
  isEvents,
  isLines,
  isNodeStream,
  readEvents,
  readLines,
  readNodeStream,
} from "./_node_source.ts";
import { has, type Keep, type SourceReader } from "./_reader.ts";

/** The part of a `ReadableStream` that is used here. */
interface WebStream<T> {
  getReader(): {
    read(): Promise<IteratorResult<T>>;
    cancel(reason: unknown): Promise<void>;
    releaseLock(): void;
  };
}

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

/** The sources that have been read to their end or closed, and can give no more. */
const spent = new WeakSet<object>();

/** Notes that the source of `reader` has ended, has failed or is being closed. */
export function markAsSpent({ oneShot }: SourceReader<unknown>): void {
  if (oneShot) spent.add(oneShot);
}

function checkUnspent(source: object): void {
  if (!spent.has(source)) return;
  throw new IllegalStateError(
    "Cannot read the source: an earlier call has finished or closed it; make a new one for each call or attempt",
  );
}

/**
 * The tags of built-in iterators, such as "Array Iterator", which cannot restart. A custom
 * iterator may, and it has no tag or the bare "Iterator".
 */
const ONE_SHOT_TAG = /Generator$|. Iterator$|^Iterator Helper$/;

const tagOf = (value: object): string => Reflect.get(value, Symbol.toStringTag);

const isWebStream = (value: unknown) =>
  has(value, "getReader", "cancel", "pipeTo");

/** Whether `value` can be opened. Safari's web streams are not iterable. */
export function isReadable(value: unknown): boolean {
  return has(value, Symbol.iterator) || has(value, Symbol.asyncIterator) ||
    isWebStream(value);
}

/**
 * Opens `items`. If that fails, the reader throws the error when it is used.
 *
 * @param keep Gets the items that the source still holds when it closes or fails.
 * @param ownsFile Whether closing a `readline` interface also closes its file.
 */
export function openReader<T>(
  items: Iterable<T> | AsyncIterable<T>,
  keep: Keep<T>,
  ownsFile = false,
): SourceReader<T> {
  try {
    checkUnspent(items);
    if (isWebStream(items)) return readWebStream(items as never);
    if (!has(items, Symbol.asyncIterator)) {
      const iterator = (items as Iterable<T>)[Symbol.iterator]();
      return readIterator(iterator, items, false);
    }
    if (isNodeStream<T>(items)) return readNodeStream(items, keep);
    if (isLines<T>(items)) return readLines(items, ownsFile);
    const iterator = (items as AsyncIterable<T>)[Symbol.asyncIterator]();
    if (tagOf(iterator) === "AsyncGenerator" && !ownStreams.has(iterator)) {
      return readGenerator(iterator, items);
    }
    if (!isEvents(iterator)) return readIterator(iterator, items, true);
    checkUnspent(iterator);
    return readEvents(iterator, keep);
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
  items: object,
  isAsync: boolean,
): SourceReader<T> {
  // An array makes a new iterator each time, which is not worth remembering.
  const isOneShot = !Array.isArray(items) &&
    (ownStreams.has(iterator) || ONE_SHOT_TAG.test(tagOf(iterator)));
  if (isOneShot) checkUnspent(iterator);
  return {
    isAsync,
    canClose: !!iterator.return,
    canInterrupt: ownStreams.has(iterator),
    stage: ownStreams.get(iterator),
    oneShot: isOneShot ? iterator : undefined,
    next: () => iterator.next(),
    close: () => iterator.return?.(),
  };
}

// This calls `return` only once a pending read has settled. The generator would queue
// it until then anyway, but on Deno its `finally` blocks would lose their async context.
function readGenerator<T>(
  generator: AsyncIterator<T>,
  items: object,
): SourceReader<T> {
  let lastRead: Promise<IteratorResult<T>> | undefined;
  const close = () => generator.return!();
  return {
    ...readIterator(generator, items, true),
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
    oneShot: stream,
    async next() {
      let isOver = true;
      try {
        const result = await reader.read();
        isOver = !!result.done;
        return result;
      } finally {
        if (isOver) reader.releaseLock();
      }
    },
    close: (reason) =>
      reader.cancel(reason).finally(() => reader.releaseLock()),
  };
}
