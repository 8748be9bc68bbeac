import { keepContext } from "../core/_async_context.ts";
import {
  checkObject,
  checkOptional,
  checkScheduler,
  checkSignal,
} from "../core/_check.ts";
import { toMillis } from "../core/duration.ts";
import type { ScheduledExecutor } from "../core/executor.ts";
import { clockOf, SYSTEM } from "../core/system_scheduler.ts";
import type { Label, Timing } from "./_job.ts";
import type { ValueOptions } from "./run_options.ts";

/** A call's options, checked and in milliseconds. */
export interface Settings extends Timing {
  readonly label: Label;
  readonly signal: AbortSignal | undefined;
  readonly timeout: number;
  readonly onLateResult: ((value: never) => void) | undefined;
}

/** Checks the options of a call that will run `task`. */
export function toSettings(
  task: { readonly name: string },
  options: ValueOptions<never>,
  defaultScheduler: ScheduledExecutor = SYSTEM,
): Settings {
  checkObject("options", options);
  const { signal, label, onLateResult, scheduler = defaultScheduler } = options;
  const { timeout = Infinity, grace = 10_000 } = options;
  checkSignal(signal);
  checkOptional("label", label, "string");
  checkOptional("onLateResult", onLateResult, "function");
  checkScheduler(scheduler);
  return {
    label: label ?? task,
    signal: signal ?? undefined,
    timeout: toMillis("timeout", timeout),
    grace: toMillis("grace", grace),
    clock: clockOf(scheduler),
    onLateResult: onLateResult && keepContext(onLateResult),
  };
}
