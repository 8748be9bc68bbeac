import {
  type HealthStatus,
  RejectedError,
  type Service,
  type Task,
  taskScope,
  TimeoutError,
} from "@belay/concurrent";
import { httpService, requestContext } from "@belay/concurrent/service/http";
import Fastify, { type FastifyReply } from "fastify";
import process from "node:process";
import { pipeline } from "node:stream/promises";
import { transaction } from "./database.ts";
import { log, requestId } from "./log.ts";
import { describeRoute, streamAdvice } from "./partner.ts";

const REQUEST_LIMIT = Number(process.env.REQUEST_LIMIT_MS ?? 5000);

/** The web server. `health` responds to its probes. */
export async function createHttp(health: () => HealthStatus): Promise<Service> {
  const app = Fastify({ requestIdHeader: "x-request-id" });

  /** Runs `task` under a limit, and stops it if the client disconnects. */
  function serve<T>(reply: FastifyReply, task: Task<T>): Promise<T> {
    // The route's pattern, unlike its URL, lets a watch fold like requests.
    const label = `${reply.request.method} ${reply.request.routeOptions.url}`;
    const { signal } = requestContext(reply.request.raw);
    return requestId.run(
      reply.request.id,
      () => taskScope(task, { signal, timeout: REQUEST_LIMIT, label }),
    );
  }

  app.setErrorHandler((error, request, reply) => {
    requestId.run(request.id, log, `failed: ${error}`);
    const { code, statusCode = 500 } = error as {
      code?: string;
      statusCode?: number;
    };
    if (error instanceof RejectedError) return void reply.code(503).send();
    // The database's own limit may pass an instant before ours.
    reply.code(
      error instanceof TimeoutError || code === "57014" ? 504 : statusCode,
    ).send();
  });

  app.get("/readyz", (_, reply) => {
    const status = health();
    reply.code(status.ready ? 200 : 503).send(status);
  });

  // `seconds` stands for a slow statement in the middle of a transaction.
  app.post<{ Params: { route: string }; Querystring: { seconds?: string } }>(
    "/bookings/:route",
    ({ params, query: { seconds = 0 } }, reply) =>
      serve(reply, ({ signal }) =>
        transaction(signal, async (query) => {
          await query("INSERT INTO bookings VALUES ($1)", [params.route]);
          await query("SELECT pg_sleep($1)", [seconds]);
          return await query("SHOW statement_timeout");
        })),
  );

  app.get<{ Params: { route: string } }>(
    "/routes/:route",
    ({ params }, reply) =>
      serve(reply, (context) => describeRoute(params.route, context)),
  );

  // The request's task sends the whole stream, since it owns the stream until its end.
  app.get<{ Params: { route: string } }>(
    "/advice/:route",
    ({ params }, reply) =>
      serve(reply, async (context) => {
        // Until the first chunk has arrived, an error can still become a status.
        const advice = await streamAdvice(params.route, context).catch(
          (error) => {
            log(`no advice: ${error}`);
          },
        );
        if (!advice) return void reply.code(503).send();
        reply.hijack().raw.setHeader("content-type", "text/plain");
        // After a later error, this closes the connection, so the client can tell.
        await pipeline(advice, reply.raw, context).catch((error) =>
          log(`advice cut short: ${error}`)
        );
      }),
  );

  await app.ready();
  return httpService(app.routing, {
    port: Number(process.env.PORT ?? 8000),
    onListening: ({ port }) => log(`listening on http://127.0.0.1:${port}`),
  });
}
