// The same routes in each framework, written in its usual way. Each function gives
// what the manual says to pass to `httpService`.

import { PassThrough } from "node:stream";
import { json } from "node:stream/consumers";

function broken() {
  throw new Error("This route is broken");
}

export async function express({ order, slow, stream }) {
  const { default: express } = await import("express");
  return express()
    .set("env", "test") // It logs no errors then.
    .use(express.json())
    .post("/orders", async (req, res) => res.send(await order(req.body)))
    .get("/slow", async (req, res) => res.send(await slow(req)))
    .get("/broken", broken)
    .get("/events", (req, res) => stream(req, res.type("text/event-stream")));
}

export async function koa({ order, slow, stream }) {
  const { default: Koa } = await import("koa");
  const app = new Koa();
  app.silent = true;
  return app.use(async (ctx) => {
    if (ctx.path === "/orders") {
      ctx.body = await order(await json(ctx.req).catch(() => ctx.throw(400)));
    } else if (ctx.path === "/slow") ctx.body = await slow(ctx.req);
    else if (ctx.path === "/broken") broken();
    else if (ctx.path === "/events") {
      ctx.type = "text/event-stream";
      stream(ctx.req, ctx.body = new PassThrough());
    }
  }).callback();
}

export async function fastify({ order, slow, stream }) {
  const { default: Fastify } = await import("fastify");
  const app = Fastify()
    .post("/orders", ({ body }) => order(body))
    .get("/slow", ({ raw }) => slow(raw))
    .get("/broken", broken)
    .get("/events", ({ raw }, reply) => stream(raw, reply.hijack().raw));
  await app.ready();
  return app.routing;
}

export async function hono({ order, slow, stream }) {
  const { Hono } = await import("hono");
  const { streamSSE } = await import("hono/streaming");
  const { getRequestListener } = await import("@hono/node-server");
  const app = new Hono()
    .onError((error, c) =>
      c.body(null, error.name === "SyntaxError" ? 400 : 500)
    )
    .post("/orders", async (c) => c.text(await order(await c.req.json())))
    .get("/slow", async (c) => c.text(await slow(c.env.incoming)))
    .get("/broken", broken)
    .get("/events", (c) =>
      streamSSE(c, async (events) => {
        const lines = new PassThrough();
        events.onAbort(() => lines.end());
        stream(c.env.incoming, lines);
        for await (const line of lines) await events.write(line);
      }));
  return getRequestListener(app.fetch);
}
