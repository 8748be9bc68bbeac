import { checkManager } from "./_check_service.ts";
import { healthStatus } from "./health_status.ts";
import type { ServiceManager } from "./service_manager.ts";

/**
 * Responds to readiness and liveness probes for a manager, from
 * {@linkcode healthStatus}.
 *
 * `/readyz` is 200 while every service is RUNNING and at work, and
 * {@linkcode runServices} has not begun a shutdown. `/livez` is 200 unless a
 * service has FAILED. Otherwise they are 503, and other paths are 404. The JSON
 * body has names and states, never an error's message or stack.
 *
 * @example
 * ```ts
 * import { createService, healthHandler, ServiceManager } from "@belay/concurrent";
 * import { assertEquals } from "@std/assert";
 *
 * const handler = healthHandler(
 *   new ServiceManager([createService({ name: "db" })]),
 * );
 * const response = handler(new Request("http://localhost/readyz"));
 * assertEquals(response.status, 503);
 * assertEquals((await response.json()).services, [{ name: "db", state: "NEW" }]);
 * ```
 *
 * @param manager The manager to report on.
 * @returns A handler, ready for `Deno.serve`.
 */
export function healthHandler(
  manager: ServiceManager,
): (request: Request) => Response {
  checkManager(manager);
  return (request) => {
    const reply = (status: number, body: object) =>
      new Response(request.method === "HEAD" ? null : JSON.stringify(body), {
        status,
        headers: {
          "cache-control": "no-store",
          "content-type": "application/json",
        },
      });

    // `new URL` could throw: without a valid Host header, Bun's `request.url`
    // is only a path.
    const path = request.url.replace(/^\w+:\/\/[^/]*|[?#].*/g, "");
    if (path !== "/readyz" && path !== "/livez") {
      return reply(404, { status: "not found" });
    }
    const { ready, live, draining, services } = healthStatus(manager);
    const ok = path === "/readyz" ? ready : live;
    return reply(ok ? 200 : 503, {
      status: ok ? "ok" : "unavailable",
      draining,
      services: services.map(({ name, state }) => ({ name, state })),
    });
  };
}
