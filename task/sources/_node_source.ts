// How Node's streams, `readline` interfaces and `events.on` are read and closed.
// They are known by their shapes, so that no `node:` module is imported.

import { NativePromise } from "../../core/_host.ts";
import { has, type Keep, type SourceReader } from "./_reader.ts";

/** The part of a Node stream that is used here. */
interface NodeStream<T> extends AsyncIterable<T> {
  readonly closed?: boolean;
  readonly destroyed?: boolean;
  readonly readableObjectMode?: boolean;
  readonly readableLength: number;
  readonly writableObjectMode?: boolean;
  readonly writableLength?: number;
  /** These two are those of an HTTP message. */
  readonly method?: unknown;
  socket?: unknown;
  on(event: string, listener: (error?: unknown) => void): unknown;
  off(event: string, listener: (error?: unknown) => void): unknown;
  removeAllListeners(event: string): unknown;
  read(): T | null;
  push(item: T | null): boolean;
  destroy(error?: Error, callback?: () => void): unknown;
}

/** The part of a `readline` interface that is used here. */
interface Lines<T> extends AsyncIterable<T> {
  /** Only a file's stream has `autoClose`. */
  readonly input?: NodeStream<unknown> & { readonly autoClose?: boolean };
  close(): void;
}

// `_readableState` rules out look-alikes such as Minipass, which never say when they have closed.
export function isNodeStream<T>(value: object): value is NodeStream<T> {
  return "_readableState" in value && has(value, "on", "destroy");
}

// This tests `prompt`, since the interface that Node's `readLines` gives has no `question`.
export function isLines<T>(value: object): value is Lines<T> {
  return has(value, "prompt", "close");
}

/** Whether `value` is the iterator of `events.on`. */
export function isEvents(value: object): boolean {
  if (Symbol.for("nodejs.watermarkData") in value) return true;
  // Deno 2.2 has no such mark. There it is three methods on the bare prototype of
  // asynchronous iterators.
  const { getPrototypeOf } = Object;
  return Object.keys(value).join() === "next,return,throw" &&
    getPrototypeOf(value) ===
      getPrototypeOf(getPrototypeOf(async function* () {}.prototype));
}

/** Reads a stream. If it is in object mode, `keep` gets what it had buffered at its end. */
export function readNodeStream<T>(
  stream: NodeStream<T>,
  keep: Keep<T>,
): SourceReader<T> {
  const iterator = stream[Symbol.asyncIterator]();
  let isClosing = false;
  let firstError: { error: unknown } | undefined;
  // The iterator listens only from its first read, and an error that has no
  // listener ends the process.
  stream.on("error", (error) => firstError ??= { error });
  return {
    isAsync: true,
    canClose: true,
    canInterrupt: true,
    oneShot: stream,
    next: () =>
      iterator.next().catch((error) => {
        // Destroying the stream makes a pending read fail.
        if (isClosing) return { done: true, value: undefined };
        if (stream.readableObjectMode) keep(takeBuffer(stream));
        throw error;
      }),
    async close() {
      const failure = firstError; // Any later error is caused by destroying it.
      isClosing = true;
      await (stream.readableObjectMode
        ? destroyAndKeep(stream, keep)
        : destroy(stream));
      if (failure) throw failure.error;
    },
  };
}

/** Reads the objects that are in the buffer now, and no more. */
function takeBuffer<T>(stream: NodeStream<T>): T[] {
  const items: T[] = [];
  for (let left = stream.readableLength; left > 0; left--) {
    const item = stream.read();
    if (item !== null) items.push(item);
  }
  return items;
}

/** Lets a `Transform` work through the objects written to it, as far as it can at once. */
function takeWritten<T>(stream: NodeStream<T>, keep: Keep<T>): void {
  if (!stream.writableObjectMode || !has(stream, "_transform")) return;
  // Emptying the buffer emits "drain", which would make a writer send more.
  stream.removeAllListeners("drain");
  for (let left = Infinity; stream.writableLength! < left;) {
    left = stream.writableLength!;
    keep(takeBuffer(stream));
    // With a high-water mark of 0, only a read of the empty buffer asks for more.
    const item = stream.readableLength === 0 ? stream.read() : null;
    if (item !== null) keep([item]);
  }
}

async function destroyAndKeep<T>(
  stream: NodeStream<T>,
  keep: Keep<T>,
): Promise<void> {
  takeWritten(stream, keep);
  // The stream is destroyed first, or each read would make it fetch another object.
  const closed = destroy(stream);
  keep(takeBuffer(stream));
  // A destroyed stream drops what it is given, such as the message of a long poll
  // that `Readable.from` was waiting for.
  const { push } = stream;
  stream.push = (item) => (item !== null && keep([item]), false);
  await closed;
  stream.push = push;
}

/** Reads `events.on`, which still gives the events that it has queued once it is closed. */
export function readEvents<T>(
  events: AsyncIterator<T>,
  keep: Keep<T>,
): SourceReader<T> {
  return {
    isAsync: true,
    canClose: true,
    canInterrupt: true,
    oneShot: events,
    next: () => events.next(),
    async close() {
      const queued: T[] = [];
      try {
        await events.return!();
        for (let next; !(next = await events.next()).done;) {
          queued.push(next.value);
        }
      } finally {
        keep(queued);
      }
    },
  };
}

function destroy(stream: NodeStream<unknown>): Promise<void> {
  return new NativePromise((resolve) => {
    if (stream.closed ?? stream.destroyed) return resolve();
    // A server must still be able to respond to a request whose body it stops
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

/**
 * Reads a `readline` interface. The iterator is made at once, since lines that come
 * before it are lost. Its `return` leaves the interface reading, so `close` closes that.
 *
 * @param ownsFile Whether to close the input too. That is usually the user's job, but
 * nobody else can reach the file of `(await open(path)).readLines()`.
 */
export function readLines<T>(
  lines: Lines<T>,
  ownsFile: boolean,
): SourceReader<T> {
  const iterator = lines[Symbol.asyncIterator]();
  const { input } = lines;
  // The iterator gets the first error. The input can still fail after that, or
  // after it is closed, as a missing file or an aborted signal makes it do.
  ignoreUnheardErrors(lines);
  ignoreUnheardErrors(input);
  return {
    isAsync: true,
    canClose: true,
    // On Bun and Deno 2.2, a read never ends if the interface was closed before it was opened here.
    // With `true`, a stop would wait out its grace for that read.
    canInterrupt: false,
    oneShot: lines,
    next: () => iterator.next(),
    close() {
      lines.close();
      const returned = iterator.return?.();
      return ownsFile && input?.autoClose
        ? NativePromise.all([returned, destroy(input)])
        : returned;
    },
  };
}
