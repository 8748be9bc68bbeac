// This is only compiled. The frameworks' types fit ours, with no cast.

import { httpService, requestContext } from "@belay/concurrent/service/http";
import { getRequestListener, type HttpBindings } from "@hono/node-server";
import express from "express";
import Fastify from "fastify";
import { Hono } from "hono";

const options = { port: 0 };
httpService(express().use((req) => requestContext(req)), options);

const fastify = Fastify().get("/", ({ raw }) => requestContext(raw));
httpService(fastify.routing, options);

// Hono's request may also be one of HTTP/2, unless its bindings are named.
const hono = new Hono<{ Bindings: HttpBindings }>().get(
  "/",
  (c) => c.json(requestContext(c.env.incoming).signal.aborted),
);
httpService(getRequestListener(hono.fetch), options);

// @ts-expect-error: a listener gets no third argument.
httpService((_request, _response, _context: object) => {}, options);
