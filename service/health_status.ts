import { checkManager } from "./_check_service.ts";
import { STATUS, statusOf } from "./_status.ts";
import type { ServiceState } from "./service.ts";
import type { ServiceManager } from "./service_manager.ts";

/** A manager's health at one moment. It never holds an error's text. */
export interface HealthStatus {
  /**
   * Every service is RUNNING and at work, and no shutdown has begun. A service
   * whose `run` has ended is not at work, although it stays RUNNING until its
   * clean-ups are done. A supervisor between two instances counts as at work.
   */
  ready: boolean;
  /** No service has FAILED. */
  live: boolean;
  /** {@linkcode runServices} has begun to shut it down. */
  draining: boolean;
  /** `restarting` marks a supervised service whose instance is being replaced. */
  services: { name: string; state: ServiceState; restarting?: true }[];
}

/**
 * Reads a manager's health, to respond to probes in any framework or on any path.
 *
 * @example
 * ```ts
 * import { createService, healthStatus, ServiceManager } from "@belay/concurrent";
 * import { assertEquals } from "@std/assert";
 *
 * const manager = new ServiceManager([createService({ name: "db" })]);
 * assertEquals(healthStatus(manager), {
 *   ready: false,
 *   live: true,
 *   draining: false,
 *   services: [{ name: "db", state: "NEW" }],
 * });
 * ```
 *
 * @param manager The manager to report on.
 * @returns A snapshot, fit for JSON.
 */
export function healthStatus(manager: ServiceManager): HealthStatus {
  checkManager(manager);
  const groups = manager.servicesByState();
  const draining = manager[STATUS]().isDraining;
  const services: HealthStatus["services"] = [];
  let isWindingDown = false;
  for (const [state, group] of groups) {
    for (const service of group) {
      const { name } = service;
      const status = statusOf(service);
      isWindingDown ||= state === "RUNNING" && status.isWindingDown;
      services.push(
        status.isRestarting
          ? { name, state, restarting: true }
          : { name, state },
      );
    }
  }
  return {
    ready: manager.isHealthy() && !draining && !isWindingDown,
    live: groups.get("FAILED")!.size === 0,
    draining,
    services,
  };
}
