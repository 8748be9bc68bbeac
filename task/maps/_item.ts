import { runApart, runInContext } from "../../core/_async_context.ts";
import { newContext, UNREAD } from "../../core/_task_context.ts";
import {
  Job,
  type JobListener,
  type JobView,
  type Stop,
  type Timing,
} from "../engine/mod.ts";
import type { MapPlan } from "./_map_plan.ts";

/** The map that an {@linkcode Item} belongs to. */
export interface ItemOwner<T, U> {
  readonly name: string;
  readonly plan: MapPlan<T, U>;
  readonly job: Job;
  /** An item has failed, or so has its `onError`. */
  fail(error: unknown): void;
  /** The item has ended: with `value`, if it has succeeded. */
  onItemEnd(item: Item<T, U>, hasSucceeded: boolean, value: U): void;
  /** The item is leaving `job` behind. */
  onLeftBehindBy(item: Item<T, U>, job: JobView): void;
  giveLate(value: U, index: number): void;
}

/** An item that has left its source. It gets a job once its turn has come. */
export class Item<T, U> implements JobListener<U> {
  readonly value: T;
  readonly index: number;
  /** Its key, or `undefined` if it has none. */
  key: unknown;
  /**
   * How far the item got, which decides whether a stopped map gives it to `onSkipped`.
   * It is `"failed"` only if its error went to `onError` or became the call's error. It
   * is `"returned late"` if its function returned although it had been stopped.
   */
  progress: "waiting" | "started" | "failed" | "returned late" = "waiting";
  readonly #map: ItemOwner<T, U>;
  #job!: Job<U>;

  constructor(value: T, index: number, map: ItemOwner<T, U>) {
    this.value = value;
    this.index = index;
    this.#map = map;
  }

  get kind(): string {
    return "item";
  }

  get role(): "part" {
    return "part";
  }

  get name(): string {
    return this.#map.name;
  }

  get detail(): string {
    return `item ${this.index}`;
  }

  /** Makes its job. Returns `false` if the map has been stopped, so that it must not run. */
  begin(timing: Timing): boolean {
    this.#job = new Job(this, timing, this.#map.job);
    return this.#job.begin();
  }

  /** Calls the map's function. */
  run(): void {
    this.progress = "started";
    const context = newContext(this.#job, {
      signal: UNREAD,
      index: this.index,
    });
    this.#job.run(this.#map.plan.fn, this.value, context);
  }

  onStop(stop: Stop): void {
    const map = this.#map;
    if (this.#job.isStoppedByParent) return;
    const wasActive = !map.job.stopping;
    if (!map.plan.onError) map.fail(stop.error);
    // Only the first error becomes the map's. An item whose error does not is skipped, so that it is not lost.
    const isErrorDelivered = map.plan.onError ||
      wasActive && Object.is(map.job.stopping!.stop.error, stop.error);
    if (isErrorDelivered) this.progress = "failed";
  }

  onLeftBehind(jobs: readonly JobView[]): void {
    for (const job of jobs) {
      if (job.state !== "ended") this.#map.onLeftBehindBy(this, job);
    }
  }

  /** The item keeps its slot and its key until `onError` has ended. */
  onClose(): Promise<void> | undefined {
    const { stopping } = this.#job;
    const { onError, context } = this.#map.plan;
    if (!onError || !stopping || stopping.isFromParent) return undefined;
    return runInContext(context, Item.#callOnError, this);
  }

  static async #callOnError<T, U>(item: Item<T, U>): Promise<void> {
    const { onError } = item.#map.plan;
    const { error } = item.#job.stopping!.stop;
    try {
      await runApart(() => onError!(error, item.value), undefined);
    } catch (hookError) {
      item.#map.fail(hookError);
    }
  }

  onEnd(value: U): void {
    this.#map.onItemEnd(this, !this.#job.stopping, value);
  }

  onLateResult(value: U): void {
    this.progress = "returned late";
    this.#map.giveLate(value, this.index);
  }
}
