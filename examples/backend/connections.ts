// Fastify makes its own server, so it cannot use ../http_service.ts.

import type { Server } from "node:http";
import type { Socket } from "node:net";

/**
 * Makes `server.close()` end each connection once its responses have been sent.
 * By itself, Node cuts a large body that has been passed to `end`. It also waits
 * for a connection that has not been used yet, or that goes idle later.
 */
export function closeWhenSent(server: Server): void {
  /** How many responses each connection has yet to send. */
  const unsent = new Map<Socket, number>();
  let isClosing = false;

  function count(socket: Socket, change: number): void {
    if (!unsent.has(socket)) return;
    unsent.set(socket, unsent.get(socket)! + change);
    if (isClosing && unsent.get(socket) === 0) socket.destroySoon();
  }

  server.on("connection", (socket) => {
    unsent.set(socket, 0);
    socket.once("close", () => unsent.delete(socket));
  });
  server.on("request", ({ socket }, response) => {
    count(socket, 1);
    response.once("finish", () => count(socket, -1));
  });
  // `server.close()` calls this.
  server.closeIdleConnections = () => {
    isClosing = true;
    for (const socket of unsent.keys()) count(socket, 0);
  };
}
