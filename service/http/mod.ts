/**
 * A `node:http` server as a service, with a graceful shutdown. It runs on Node,
 * Bun and the current Deno. The main entry leaves it out, so that the main entry
 * also loads in a browser.
 *
 * ```ts
 * import { httpService } from "@belay/concurrent/service/http";
 * import { assert } from "@std/assert";
 *
 * await using web = httpService((_, response) => response.end(), { port: 0 });
 * await web.start();
 * assert(web.isRunning());
 * ```
 *
 * @module
 */

export type { Duration } from "../../core/duration.ts";
export type { Executor, ScheduledExecutor } from "../../core/executor.ts";
export type { WaitOptions } from "../../core/task.ts";
export type * from "../../future/future.ts";
export type { Service, ServiceListener, ServiceState } from "../service.ts";
export * from "./http_service.ts";
export * from "./request_context.ts";
