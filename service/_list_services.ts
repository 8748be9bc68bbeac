import { joinNames, oneLine } from "../core/_show.ts";
import type { Service } from "./service.ts";

/** Whether the service is TERMINATED or FAILED. */
export function hasEnded(service: Service): boolean {
  const state = service.state();
  return state === "TERMINATED" || state === "FAILED";
}

/** A service's name, fit for a line of a log. */
export function shortName({ name }: Pick<Service, "name">): string {
  return oneLine(`${name}`, 100);
}

/** Lists up to `max` services, as in `db [RUNNING], web [NEW]`. */
export function list(services: readonly Service[], max = 20): string {
  return joinNames(
    services.map((service) => `${service.name} [${service.state()}]`),
    max,
  );
}

/**
 * Lists the services that a wait is still waiting for. Those that are STARTING or
 * STOPPING hold up the rest, so they come first.
 */
export function listLate(services: readonly Service[]): string {
  const isBusy = (service: Service) =>
    service.state() === "STARTING" || service.state() === "STOPPING";
  return list([
    ...services.filter(isBusy),
    ...services.filter((each) => !isBusy(each)),
  ]);
}
