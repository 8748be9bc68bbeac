import { ASYNC_DISPOSE, NativePromise } from "../../core/_host.ts";
import { LinkedList } from "../../core/_linked_list.ts";

/** The call behind a {@linkcode ChunkStream}. */
export interface StreamProducer {
  readonly isStopped: boolean;
  /** The first chunk has been taken. */
  onFirstRead(): void;
  /** A read is waiting for a chunk. */
  pull(): void;
  /** The reader has left. */
  stop(): void;
}

type Result<T> = IteratorResult<T, void>;
type Read<T> = (result: Result<T> | PromiseLike<Result<T>>) => void;

const done = (): IteratorReturnResult<void> => ({
  value: undefined,
  done: true,
});

/**
 * What the reader of a stream holds. It is not a real generator, since that would
 * queue `return` behind a read that is waiting, and would double the cost of a chunk.
 */
export class ChunkStream<T> implements AsyncGenerator<T, void, undefined> {
  readonly #producer: StreamProducer;
  /** Fulfils once the call has ended, and the reads that waited have settled. */
  readonly #ended: Promise<void>;
  #hasEnded = false;
  /** The call's result. It is cleared once a read has reported it, or the reader has left. */
  #outcome: Promise<void> | undefined;
  /** The first chunk, which is the only one that is read ahead. */
  #unread: Result<T> | undefined;
  readonly #reads = new LinkedList<Read<T>>();
  readonly #addRead = (read: Read<T>): void => void this.#reads.push(read);

  constructor(producer: StreamProducer, outcome: Promise<void>) {
    const end = () => {
      this.#hasEnded = true;
      while (this.isAwaited) this.#settleOldestRead(this.#finish());
    };
    this.#producer = producer;
    this.#outcome = outcome;
    this.#ended = outcome.then(end, end);
  }

  get isAwaited(): boolean {
    return this.#reads.size > 0;
  }

  /** Gives `value` to the oldest read, or keeps it for the first. */
  push(value: T): void {
    const result = { value, done: false as const };
    if (this.isAwaited) this.#settleOldestRead(result);
    else this.#unread = result;
  }

  #settleOldestRead(result: Parameters<Read<T>>[0]): void {
    const oldest = this.#reads.first!;
    oldest.remove();
    oldest.value(result);
  }

  next(): Promise<Result<T>> {
    const unread = this.#unread;
    this.#unread = undefined;
    if (unread && !this.#producer.isStopped) {
      this.#producer.onFirstRead();
      return NativePromise.resolve(unread);
    }
    if (this.#hasEnded) return this.#finish();
    const result = new NativePromise(this.#addRead);
    this.#producer.pull();
    return result;
  }

  async #finish(): Promise<Result<T>> {
    const outcome = this.#outcome;
    this.#outcome = undefined;
    await outcome;
    return done();
  }

  async return(value?: void | PromiseLike<void>): Promise<Result<T>> {
    // If the call was stopped before this `return`, a pending read still rejects with
    // the call's error. Otherwise the outcome is dropped, and reads end with `done`.
    if (!this.isAwaited || !this.#producer.isStopped) this.#outcome = undefined;
    this.#unread = undefined;
    this.#producer.stop();
    await this.#ended;
    return { value: await value, done: true };
  }

  async throw(error: unknown): Promise<Result<T>> {
    await this.return();
    throw error;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async [ASYNC_DISPOSE](): Promise<void> {
    await this.return();
  }
}
