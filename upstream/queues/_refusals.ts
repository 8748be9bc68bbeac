// The errors of calls that an upstream turns away. None of them names a key.

import { show } from "../../core/_show.ts";
import { RejectedError } from "../../task/rejected_error.ts";
import type { Plan } from "../plans/mod.ts";

/** The error of a call that the upstream of `plan` turns away for `reason`. */
export function refusal(
  { name }: Plan,
  reason: string,
  options?: ErrorOptions,
): RejectedError {
  return new RejectedError(`Cannot call ${show(name)}: ${reason}`, options);
}

export function queueFullError(plan: Plan): RejectedError {
  return refusal(plan, `its queue is full (maxQueued is ${plan.maxQueued})`);
}

export function pausedError(
  plan: Plan,
  msLeft: number,
  options: ErrorOptions | undefined,
): RejectedError {
  return refusal(
    plan,
    `it is paused for ${
      Math.ceil(msLeft)
    } ms, which is longer than this call can wait`,
    options,
  );
}

export function waitedTooLongError(
  plan: Plan,
  ms: number,
  subject: string,
  options: ErrorOptions | undefined,
): RejectedError {
  return refusal(
    plan,
    `it waited ${
      Math.round(ms)
    } ms for ${subject}, which is half of the time that the call had`,
    options,
  );
}
