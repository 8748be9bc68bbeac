// A map that reads one of our streams directly is a later stage of that stream's
// pipeline. Two things reach across the stages, without waiting for a read: the
// limit of a drain, and the failure of a source that has started one.

import type { Drain } from "./_drain.ts";
import type { Job } from "./engine/mod.ts";

/** An error in a box, since `undefined` can be thrown too. */
export interface Failure {
  readonly error: unknown;
}

/** A map's place in a pipeline. A map on its own is a pipeline of one stage. */
export class Stage {
  /** The failure of its source, which stands unless it has been reported. */
  sourceFailure: Failure | undefined;
  /** Whether it has finished its items, and then thrown its source's error. */
  hasDrainedAndFailed = false;
  /** A stream has none before its first read. */
  #job: Job | undefined;
  #earlier: Stage | undefined;
  readonly #later: Stage[] = [];
  /** Its own drain, and those of the stages before it. */
  readonly #drains: Drain[] = [];

  /** Whether the stage that it reads has finished its items, and then failed. */
  get hasSourceDrained(): boolean {
    return !!this.#earlier?.hasDrainedAndFailed;
  }

  /** The failure that started a drain, in this stage or in one before it. */
  get firstFailure(): Failure | undefined {
    return this.#earlier?.firstFailure ?? this.sourceFailure;
  }

  /** Its map has begun, and has `drain` if it was given that option. */
  begin(job: Job, drain: Drain | undefined): void {
    this.#job = job;
    if (drain) this.#addDrain(drain);
  }

  /** Its map reads the stream of `earlier`. */
  follow(earlier: Stage): void {
    this.#earlier = earlier;
    earlier.#later.push(this);
    for (const drain of earlier.#drains) this.#addDrain(drain);
  }

  #addDrain(drain: Drain): void {
    this.#drains.push(drain);
    drain.cover(this.#job!);
    for (const later of this.#later) later.#addDrain(drain);
  }

  /** Its map has ended or has been stopped. */
  release(): void {
    for (const drain of this.#drains) drain.release(this.#job!);
  }

  /**
   * Gives whether its map must report `error`, which that map cannot throw. It must
   * not if a later stage throws the error. If it must, no later stage will.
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
