/**
 * Services that start, run and stop, and the tools to run a process of them.
 *
 * ```ts
 * import { createService, ServiceManager } from "@belay/concurrent/service";
 * import { assert } from "@std/assert";
 *
 * await using manager = new ServiceManager([createService({ name: "db" })]);
 * await manager.startAsync().awaitHealthy();
 * assert(manager.isHealthy());
 * ```
 *
 * @module
 */

export * from "../core/_exports.ts";
export type * from "../future/future.ts";
export * from "./abstract_execution_service.ts";
export * from "./abstract_idle_service.ts";
export * from "./abstract_scheduled_service.ts";
export * from "./abstract_service.ts";
export * from "./create_service.ts";
export * from "./health_handler.ts";
export * from "./health_status.ts";
export * from "./run_main.ts";
export * from "./run_services.ts";
export type * from "./service.ts";
export * from "./service_manager.ts";
export * from "./supervise.ts";
