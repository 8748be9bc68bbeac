import { runInCopy } from "../../core/_async_context.ts";
import { NativePromise } from "../../core/_host.ts";
import { report } from "../../core/error_handler.ts";
import { Job, Lease } from "../engine/mod.ts";
import type { Item, ItemOwner } from "./_item.ts";

/** Collects the items that a stopped map has not finished, for its `onSkipped`. */
export class SkippedItems<T, U> {
  readonly #map: ItemOwner<T, U>;
  #items: Item<T, U>[] = [];
  #ended: Promise<void> | undefined;

  constructor(map: ItemOwner<T, U>) {
    this.#map = map;
  }

  /** Fulfils once the calls of the hook so far have ended or used up their grace. */
  get ended(): Promise<void> | undefined {
    return this.#ended;
  }

  add(item: Item<T, U>): void {
    this.#items.push(item);
  }

  /**
   * Gives the items so far to the hook. The calls get a grace of their own, since
   * the running items may have used up the map's.
   */
  flush(): void {
    const items = this.#items;
    if (items.length === 0) return;
    this.#items = [];
    const { job: map, name } = this.#map;
    const lease = Lease.share(map.lease);
    const ended = new NativePromise<void>((onEnd) => {
      const job = new Job(
        { kind: "hook", role: "helper", name: `onSkipped of ${name}`, onEnd },
        map.timing,
        undefined,
      );
      // The job is stopped from the start, so that its grace bounds the wait for the hook.
      job.begin();
      job.abort();
      this.#callHook(items).then(() => {
        job.taskEnded();
        Lease.release(lease);
      });
    });
    this.#ended = this.#ended?.then(() => ended) ?? ended;
  }

  async #callHook(items: Item<T, U>[]): Promise<void> {
    // An item is marked "returned late" just after its job has ended, which may be what
    // led here. Waiting for a microtask lets that mark be set.
    await undefined;
    const { onSkipped, context } = this.#map.plan;
    const skip = async ({ value, progress }: Item<T, U>) => {
      const wasStarted = progress !== "waiting";
      await runInCopy(context, () => onSkipped!(value, { wasStarted }));
    };
    await NativePromise.all(
      items.filter((item) => item.progress !== "returned late")
        .sort((a, b) => a.index - b.index)
        // An error is always reported, even an abort's, since it means a lost item.
        .map((item) => skip(item).catch(report)),
    );
  }
}
