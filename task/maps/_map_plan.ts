import {
  type AsyncContext,
  captureContext,
} from "../../core/_async_context.ts";
import {
  checkCount,
  checkFunction,
  checkOptional,
  checkSignal,
  refuse,
} from "../../core/_check.ts";
import { toMillis } from "../../core/duration.ts";
import { type Settings, toSettings } from "../engine/mod.ts";
import { isReadable } from "../sources/mod.ts";
import type {
  DrainOptions,
  MapHooks,
  MapOptions,
  Mapper,
} from "./map_options.ts";

/** The arguments of a map, checked. Making it does not touch the source. */
export interface MapPlan<T, U> extends MapHooks<T, U> {
  readonly kind: "map" | "stream" | "forEach";
  readonly fn: Mapper<T, U>;
  readonly settings: Settings;
  readonly concurrency: number;
  readonly context: AsyncContext;
  readonly drain?: AbortSignal | undefined;
  readonly drainTimeout?: number;
  readonly key: ((item: T) => unknown) | undefined;
  readonly perKey: number;
  readonly buffer: number;
  readonly onError?: ((error: unknown, item: T) => unknown) | undefined;
}

/** Checks the arguments that all three maps take, and notes the caller's context. */
export function toMapPlan<T, U>(
  kind: MapPlan<T, U>["kind"],
  items: unknown,
  fn: Mapper<T, U>,
  options: MapOptions<T> & MapHooks<T, U>,
): MapPlan<T, U> {
  if (typeof items !== "function" && !isReadable(items)) {
    refuse("items", items, "iterable, or a function that gives an iterable");
  }
  checkFunction("fn", fn);
  const settings = toSettings(options as MapOptions<T>);
  const { concurrency, onSkipped, onLateResult } = options;
  checkCount("concurrency", concurrency, 1);
  checkOptional("onSkipped", onSkipped, "function");
  const { key, perKey = 1, buffer = concurrency } = options;
  checkOptional("key", key, "function");
  checkCount("perKey", perKey, 1);
  checkCount("buffer", buffer, 0);
  const context = captureContext();
  return {
    kind,
    fn,
    settings,
    concurrency,
    context,
    key,
    perKey,
    buffer,
    onSkipped,
    onLateResult,
  };
}

/** Checks the options of a graceful end. */
export function toDrainPlan(
  { drain, drainTimeout = Infinity }: DrainOptions,
): Pick<MapPlan<never, never>, "drain" | "drainTimeout"> {
  checkSignal(drain, "drain");
  return {
    drain: drain ?? undefined,
    drainTimeout: toMillis("drainTimeout", drainTimeout),
  };
}
