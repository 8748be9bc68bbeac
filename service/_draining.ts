import { checkShape } from "../core/_check.ts";
import type { ServiceManager } from "./service_manager.ts";

/** The managers that `runServices` is shutting down. They are not ready. */
export const draining: WeakSet<ServiceManager> = new WeakSet();

/** Refuses anything but a manager. */
export function checkManager(manager: ServiceManager): void {
  checkShape("manager", manager, "servicesByState", "a ServiceManager");
}
