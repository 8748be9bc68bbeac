// A map that reads one of our streams directly is a later stage of that stream's
// pipeline. A drain belongs to the whole pipeline, whichever stage was given it: it
// ends the first stage's source, and its limit covers every stage. If a source's
// failure has started a drain, and a later stage fails meanwhile, that stage throws the
// source's error, since it came first.

import type { SignalOrigin } from "../../core/_signal_origin.ts";
import { Job } from "../engine/mod.ts";
import { Feed } from "../sources/mod.ts";
import type { Drain } from "./_drain.ts";

/** An error in a box, since `undefined` can be thrown too. */
export interface SourceFailure {
  readonly error: unknown;
}

/** A map's place in a pipeline. A map on its own is a pipeline of one stage. */
export class Stage {
  /** The failure of its source, to be thrown after the drain. Reporting it clears it. */
  sourceFailure: SourceFailure | undefined;
  /** Whether it has finished its items, and then thrown its source's error. */
  hasDrainedAndFailed = false;
  /** The job of its map. A stream has none before its first read. */
  #job: Job | undefined;
  #earlier: Stage | undefined;
  readonly #later: Stage[] = [];
  /** The drains of all the stages. */
  readonly #drains: Drain[] = [];
  /** This is set once this stage or a later one has begun to drain. */
  #draining: { readonly reason: unknown } | undefined;
  #drainSource: ((reason: unknown) => void) | undefined;

  /**
   * Whether this is the first stage of a pipeline in which some stage was given
   * `drain`.
   */
  get isFirstStageWithDrain(): boolean {
    return !this.#earlier && this.#drains.length > 0;
  }

  /** Whether the stage that it reads has finished its items, and then failed. */
  get hasEarlierStageDrainedAndFailed(): boolean {
    return !!this.#earlier?.hasDrainedAndFailed;
  }

  /** The failure that started a drain, in this stage or in one before it. */
  get firstFailure(): SourceFailure | undefined {
    return this.#earlier?.firstFailure ?? this.sourceFailure;
  }

  /**
   * Returns the job that is to own this stage's map. That is usually `origin`, the work
   * behind the map's signal.
   *
   * The exception is a stream that a later stage makes in its source function, with
   * that function's signal. A drain aborts that signal, but must let this stage finish
   * its items. So the later stage's map becomes the owner, and not its source.
   */
  ownerFor(origin: SignalOrigin | undefined): SignalOrigin | undefined {
    if (this.#drains.length === 0) return origin;
    const isSource = origin instanceof Job && origin.listener instanceof Feed;
    return isSource && this.#feeds(origin.parent) ? origin.parent : origin;
  }

  /** Whether `map` is the job of a later stage. */
  #feeds(map: Job | undefined): boolean {
    return this.#later.some((later) => later.#job === map || later.#feeds(map));
  }

  /**
   * Its map has begun.
   *
   * @param drain The map's own drain, if it was given that option.
   * @param drainSource Ends the map's source gracefully. It may be called at once.
   */
  begin(
    job: Job,
    drain: Drain | undefined,
    drainSource: (reason: unknown) => void,
  ): void {
    this.#job = job;
    this.#drainSource = drainSource;
    for (const other of this.#drains) other.cover(job);
    if (this.#draining) drainSource(this.#draining.reason);
    if (!drain) return;
    this.#addDrain(drain);
    drain.listen((reason) => this.#drain(reason));
  }

  /** Its map reads the stream of `earlier`. */
  follow(earlier: Stage): void {
    this.#earlier = earlier;
    earlier.#later.push(this);
    for (const drain of earlier.#drains) this.#addDrain(drain);
    for (const drain of this.#drains) earlier.#addDrain(drain);
    if (this.#draining) earlier.#drain(this.#draining.reason);
  }

  #addDrain(drain: Drain): void {
    if (this.#drains.includes(drain)) return;
    this.#drains.push(drain);
    if (this.#job) drain.cover(this.#job);
    if (this.#earlier) this.#earlier.#addDrain(drain);
    for (const later of this.#later) later.#addDrain(drain);
  }

  #drain(reason: unknown): void {
    if (this.#draining) return;
    this.#draining = { reason };
    // Earlier stages go first. Draining this one aborts its source's signal, which an earlier
    // stage may have been given, and would otherwise take for an ordinary abort.
    if (this.#earlier) this.#earlier.#drain(reason);
    this.#drainSource?.(reason);
  }

  /** Its source has failed with `error`, which is thrown once the pipeline has drained. */
  drainAfter(error: unknown): void {
    this.sourceFailure = { error };
    for (const drain of this.#drains) drain.start();
    this.#drain(undefined);
  }

  /** Its map has ended or has been stopped. */
  release(): void {
    for (const drain of this.#drains) drain.release(this.#job!);
  }

  /**
   * Decides who surfaces an `error` that this stage's map can no longer throw, so that
   * the user sees it exactly once. Returns `false` if a later stage is already failing
   * with it. Otherwise the stages forget it, and the caller must report it.
   */
  takeToReport(error: unknown): boolean {
    if (this.#isThrownLater(error)) return false;
    this.#forget(error);
    return true;
  }

  #isThrownLater(error: unknown): boolean {
    return this.#later.some((later) => {
      const stop = later.#job!.stopping?.stop;
      return stop && stop.error === error || later.#isThrownLater(error);
    });
  }

  #forget(error: unknown): void {
    if (this.sourceFailure?.error === error) this.sourceFailure = undefined;
    if (this.#earlier) this.#earlier.#forget(error);
  }
}
