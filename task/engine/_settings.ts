import { keepContext } from "../../core/_async_context.ts";
import {
  checkObject,
  checkRequiredSignal,
  checkScheduler,
  checkType,
} from "../../core/_check.ts";
import { toMillis } from "../../core/duration.ts";
import { catchRejection } from "../../core/error_handler.ts";
import type { ScheduledExecutor } from "../../core/executor.ts";
import { clockOf, SYSTEM } from "../../core/system_scheduler.ts";
import type { ValueOptions } from "../run_options.ts";
import type { Timing } from "./_types.ts";

/** How long stopped work is waited for, unless a call says otherwise. */
const DEFAULT_GRACE = 10_000;

/** A call's options, checked and in milliseconds. */
export interface Settings extends Timing {
  readonly label: string | undefined;
  readonly signal: AbortSignal | undefined;
  readonly timeout: number;
  readonly onLateResult: ((value: unknown) => void) | undefined;
}

/** What a call takes from the limiter or the upstream that it is made on. */
export interface Defaults {
  readonly scheduler: ScheduledExecutor;
  readonly grace: number;
  readonly abandon: boolean;
  readonly timeout?: number;
}

/** The defaults of a call that has no limiter or upstream, such as `retry`. */
export const DEFAULTS: Defaults = {
  scheduler: SYSTEM,
  grace: DEFAULT_GRACE,
  abandon: false,
};

/** Checks the options of a call. Most are absent, and then cost one comparison. */
export function toSettings(
  options: ValueOptions<never>,
  defaults: Defaults = DEFAULTS,
): Settings {
  checkObject("options", options);
  const { signal, timeout, grace, abandon, label, scheduler } = options;
  const { onLateResult } = options;
  if (signal !== undefined && signal !== null) checkRequiredSignal(signal);
  if (label !== undefined) checkType("label", label, "string");
  if (abandon !== undefined) checkType("abandon", abandon, "boolean");
  if (scheduler !== undefined) checkScheduler(scheduler);
  return {
    clock: clockOf(scheduler ?? defaults.scheduler),
    grace: grace === undefined ? defaults.grace : toMillis("grace", grace),
    abandon: abandon ?? defaults.abandon,
    label,
    signal: signal ?? undefined,
    timeout: timeout === undefined
      ? defaults.timeout ?? Infinity
      : toMillis("timeout", timeout),
    onLateResult: onLateResult === undefined
      ? undefined
      : toLateResultHook(onLateResult),
  };
}

/** The settings of a call with no options. Such calls share `last` while the clock is the same. */
export function plainSettings(
  defaults: Defaults,
  last: Settings | undefined,
): Settings {
  const clock = clockOf(defaults.scheduler);
  return last?.clock === clock ? last : toSettings({}, defaults);
}

/** Checks an `onLateResult`, and makes it run in the current async context. */
export function toLateResultHook(
  hook: (value: never) => void,
): (value: unknown) => void {
  checkType("onLateResult", hook, "function");
  return keepContext((value: unknown) => catchRejection(hook(value as never)));
}
