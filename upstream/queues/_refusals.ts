// The errors of calls that an upstream refuses. None of them names a key.

import { show } from "../../core/_show.ts";
import { RejectedError } from "../../task/rejected_error.ts";
import type { UpstreamPlan } from "../plans/mod.ts";
import { LONGEST_PAUSE } from "./_pause.ts";

function refusal(
  { name }: UpstreamPlan,
  reason: RejectedError["reason"],
  explanation: string,
  options?: ErrorOptions,
): RejectedError {
  const message = `Cannot call ${show(name)}: ${explanation}`;
  return new RejectedError(message, { ...options, reason });
}

export function fullError(
  plan: UpstreamPlan,
  isAtKeyLimit: boolean,
): RejectedError {
  const full = `its queue is full (maxQueued is ${plan.maxQueued})`;
  const explanation = isAtKeyLimit
    ? `it must wait for a slot of its key (perKey is ${plan.perKey}), and ${full}`
    : full;
  return refusal(plan, "full", explanation);
}

export function lateError(
  plan: UpstreamPlan,
  ms: number,
  subject: string,
  options: ErrorOptions | undefined,
): RejectedError {
  const explanation = `it waited ${
    Math.round(ms)
  } ms for ${subject}, which is half of the time that the call had`;
  return refusal(plan, "late", explanation, options);
}

export function pausedError(
  plan: UpstreamPlan,
  msLeft: number,
  options: ErrorOptions | undefined,
): RejectedError {
  const limit = msLeft > LONGEST_PAUSE
    ? "a call waits without waitForReady"
    : "this call can wait";
  const explanation = `it is paused for ${
    Math.ceil(msLeft)
  } ms, which is longer than ${limit}`;
  return refusal(plan, "paused", explanation, options);
}

export function downError(
  plan: UpstreamPlan,
  cause: unknown,
  looksDown: boolean,
  running: number,
): RejectedError {
  const explanation = !looksDown
    ? `calls like this one keep failing, most recently with ${show(cause)}`
    : running >= plan.concurrency
    ? `it is down, and running attempts hold all the slots (concurrency is ${running}), so no probe can start`
    : `it is down, after ${show(cause)}`;
  return refusal(plan, "down", explanation, { cause });
}

export function drainedError(
  plan: UpstreamPlan,
  options: ErrorOptions | undefined,
): RejectedError {
  const explanation = "the call was drained, so it starts no further attempt";
  return refusal(plan, "drained", explanation, options);
}
