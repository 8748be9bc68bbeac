import { NativePromise } from "../core/_host.ts";
import { report } from "../core/error_handler.ts";
import type { Service } from "./service.ts";

const reported = new WeakSet<Service>();

/** Gives an error to the error handler. The default one names the service. */
export function reportFor(
  service: Pick<Service, "name">,
  error: unknown,
): void {
  report(error, `In service "${service.name}"`);
}

/** Gives a service's failure to the error handler, unless it has had it. */
export function reportFailure(service: Service, cause: unknown): void {
  if (reported.has(service)) return;
  reported.add(service);
  reportFor(service, cause);
}

/**
 * Reports a failure unless `isTaken` says that someone else has it.
 *
 * If it happened `midCall`, as in `startAsync().awaitRunning()`, the caller has
 * had no chance to wait yet, and gets a microtask to do so.
 */
export function reportUnlessTaken(
  service: Service,
  cause: unknown,
  midCall: boolean,
  isTaken: () => boolean,
): void {
  const check = () => isTaken() || reportFailure(service, cause);
  if (midCall) NativePromise.resolve().then(check);
  else check();
}
