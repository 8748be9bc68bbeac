import { CallPromise, type JobView } from "../../task/engine/mod.ts";
import type { Verdict } from "../../task/retries/mod.ts";
import { markAsOwnStream } from "../../task/sources/mod.ts";
import type { UpstreamAttempt } from "./_attempt.ts";
import { UpstreamCall } from "./_call.ts";
import { type ChunkSink, ChunkSource } from "./_chunk_source.ts";
import { ChunkStream, type StreamProducer } from "./_chunk_stream.ts";
import { UnreadLimit } from "./_unread_limit.ts";

/**
 * One call of `stream`. It lasts until the stream has ended, as its attempt does. Its
 * caller is given the stream at the first chunk, and from then on there is no retry.
 */
export class StreamCall<T> extends UpstreamCall<void>
  implements ChunkSink<T>, StreamProducer {
  /** What the caller awaits. The call's own `result` is for the stream's reader. */
  readonly opening: CallPromise<AsyncGenerator<T, void, undefined>> =
    new CallPromise();
  #attempt: UpstreamAttempt<void> | undefined;
  #source: ChunkSource<T> | undefined;
  /** It is set when `opening` settles. */
  #stream: ChunkStream<T> | undefined;
  #unreadLimit: UnreadLimit | undefined;

  get wantsChunk(): boolean {
    return this.#stream?.isAwaited ?? true;
  }

  get awaitsReader(): boolean {
    return !this.wantsChunk;
  }

  get isStopped(): boolean {
    return !!this.job!.stopping;
  }

  override runTask(attempt: UpstreamAttempt<void>): boolean {
    if (!this.begin(attempt, Infinity)) return false;
    this.#attempt = attempt;
    this.#source = new ChunkSource(attempt, this.task, this);
    this.#source.start();
    return true;
  }

  onAttemptStop(): void {
    this.#unreadLimit?.cancel();
    this.#source!.onStop();
  }

  override tryCommitToRetry(verdict: Verdict): boolean {
    return !this.#stream && super.tryCommitToRetry(verdict);
  }

  onChunk(chunk: T): void {
    if (this.#stream) return this.#stream.push(chunk);
    this.#open(this.job!).push(chunk);
    this.#attempt!.turn!.onSuccess();
    if (!this.isStopped) this.#unreadLimit = new UnreadLimit(this.job!);
  }

  onFirstRead(): void {
    this.#unreadLimit?.cancel();
  }

  #open(job: JobView): ChunkStream<T> {
    const stream = this.#stream = new ChunkStream<T>(this, this.result.promise);
    markAsOwnStream(stream);
    this.opening.give(job, stream);
    return stream;
  }

  pull(): void {
    this.#source!.pull();
  }

  stop(): void {
    this.job!.abort();
  }

  override give(job: JobView): void {
    this.#unreadLimit?.cancel();
    // With no chunk, this gives an empty stream, or rejects `opening` if the call has failed.
    if (!this.#stream) this.#open(job);
    super.give(job, undefined);
  }
}
