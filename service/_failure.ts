import { NativePromise } from "../core/_host.ts";
import { show } from "../core/_show.ts";
import { report } from "../core/error_handler.ts";
import { shortName } from "./_list_services.ts";
import { statusOf } from "./_status.ts";
import type { Service } from "./service.ts";

const reported = new WeakSet<Service>();

/**
 * Gives an error to the error handler. The default handler names the service.
 */
export function reportFor(
  service: Pick<Service, "name">,
  error: unknown,
): void {
  report(error, `In service "${shortName(service)}"`);
}

/** Gives a service's failure to the error handler, at most once. */
export function reportFailure(service: Service, cause: unknown): void {
  if (reported.has(service)) return;
  reported.add(service);
  reportFor(service, cause);
}

/**
 * Gives a failure to the error handler, unless `isHandled` says that a listener or a wait
 * has received it.
 *
 * `checksLater` puts the check off by one microtask. That is for a service that failed
 * inside the caller's own call, as in `startAsync().awaitRunning()`, since the caller has had
 * no chance to wait yet. It is also for a failure that is still on its way to a listener.
 */
export function reportUnlessHandled(
  service: Service,
  cause: unknown,
  checksLater: boolean,
  isHandled: () => boolean,
): void {
  const check = () => isHandled() || reportFailure(service, cause);
  if (checksLater) NativePromise.resolve().then(check);
  else check();
}

/** An error that a service will fail with, once its clean-ups are done. */
export interface PendingFailure {
  readonly service: Service;
  readonly cause: unknown;
}

/** The errors that `services` have thrown, but have not failed with yet. */
export function pendingFailures(
  services: readonly Service[],
): PendingFailure[] {
  return services.flatMap((service) => {
    const failure = statusOf(service).pendingFailure;
    return failure ? [{ service, cause: failure.cause }] : [];
  });
}

/** Returns a suffix that names `failure`, for the message of a wait that timed out. */
export function describeFailure(failure: PendingFailure | undefined): string {
  return failure
    ? ` ("${failure.service.name}" has thrown ${show(failure.cause)})`
    : "";
}
