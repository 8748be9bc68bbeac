import { Context } from "../core/_context.ts";
import type { ServiceContext } from "./service.ts";

/** The context of a service's hooks. */
export class HookContext extends Context implements ServiceContext {
  readonly defer: ServiceContext["defer"];

  constructor(defer: ServiceContext["defer"]) {
    super();
    this.defer = defer;
  }
}

/** Whether `error` is the reason of the aborted `signal`, or caused by it. */
export function isCausedBy(error: unknown, signal: AbortSignal): boolean {
  let link = error;
  for (let depth = 0; link && depth < 10; depth++) {
    if (link === signal.reason) return true;
    link = (link as Error).cause;
  }
  return false;
}

/**
 * Whether `error` is only a hook's way of obeying its aborted signal. Older
 * APIs drop the reason, so an `AbortError` with no cause counts too.
 */
export function isObeying(error: unknown, signal: AbortSignal): boolean {
  const { name, cause } = Object(error) as Error;
  return signal.aborted &&
    (isCausedBy(error, signal) || name === "AbortError" && cause === undefined);
}
