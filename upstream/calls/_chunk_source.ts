import {
  type AsyncContext,
  captureContext,
  runInContext,
} from "../../core/_async_context.ts";
import type { Job } from "../../task/engine/mod.ts";
import { Feed, type FeedListener } from "../../task/sources/mod.ts";
import type { UpstreamAttempt } from "./_attempt.ts";
import type { AttemptTask } from "./_call.ts";
import { ChunkLimit } from "./_chunk_limit.ts";

/** Where a {@linkcode ChunkSource} sends its chunks. */
export interface ChunkSink<T> {
  readonly wantsChunk: boolean;
  onChunk(chunk: T): void;
}

const readFeed = (feed: Feed<unknown>) => feed.read();

/**
 * The source of one attempt of a stream. It is read by a `Feed`, as a map's source is.
 * The feed runs under the attempt's job, so the attempt and its slot last until the source has ended or has been closed.
 */
export class ChunkSource<T> implements FeedListener<T> {
  readonly #job: Job<void>;
  readonly #sink: ChunkSink<T>;
  readonly #context: AsyncContext = captureContext();
  readonly #feed: Feed<T>;
  readonly #limit: ChunkLimit;

  constructor(
    attempt: UpstreamAttempt<void>,
    open: AttemptTask,
    sink: ChunkSink<T>,
  ) {
    this.#job = attempt.job;
    this.#sink = sink;
    this.#feed = new Feed<T>(
      (context) => open(attempt.newContext(context)) as Iterable<T>,
      this.#context,
    );
    const { attemptTimeout } = attempt.call.plan.policy;
    this.#limit = new ChunkLimit(attempt.job, attemptTimeout);
  }

  /** Opens the source, and asks for its first chunk. */
  start(): void {
    this.#feed.attach(this.#job, this);
    // The attempt has no task of its own. Its child, the feed, keeps it open.
    this.#job.taskEnded();
    this.#limit.begin();
    this.#feed.start();
    this.pull();
  }

  /** Asks for a chunk, if one is wanted and none has been asked for. */
  pull(): void {
    while (this.#sink.wantsChunk && this.#feed.canRead) {
      this.#limit.begin();
      if (this.#job.stopping) return;
      runInContext(this.#context, readFeed, this.#feed);
    }
  }

  onItem(chunk: T): void {
    this.#limit.end();
    if (!this.#job.stopping) this.#sink.onChunk(chunk);
  }

  onRead(): void {
    this.pull();
  }

  onSourceError(error: unknown): void {
    this.#job.fail(error);
  }

  onSourceEnd(): void {
    this.#limit.cancel();
  }

  /** The attempt has been stopped, which closes the feed. */
  onStop(): void {
    this.#limit.cancel();
    if (this.#job.timing.abandon) this.#feed.abandon();
  }
}
