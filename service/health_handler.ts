import { checkManager, draining } from "./_draining.ts";
import type { ServiceManager } from "./service_manager.ts";

/**
 * Answers readiness and liveness probes for a manager.
 *
 * `/readyz` is 200 while the manager is healthy and {@linkcode runServices} is
 * not draining it. `/livez` is 200 unless a service has FAILED. Otherwise they
 * are 503, and other paths are 404. The JSON body has names and states, never
 * an error's message or stack.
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

    const path = new URL(request.url).pathname;
    if (path !== "/readyz" && path !== "/livez") {
      return reply(404, { status: "not found" });
    }
    const groups = manager.servicesByState();
    const leaving = draining.has(manager);
    const ok = path === "/readyz"
      ? manager.isHealthy() && !leaving
      : groups.get("FAILED")!.size === 0;
    return reply(ok ? 200 : 503, {
      status: ok ? "ok" : "unavailable",
      draining: leaving,
      services: [...groups].flatMap(([state, services]) =>
        [...services].map(({ name }) => ({ name, state }))
      ),
    });
  };
}
