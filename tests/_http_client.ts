// An HTTP client on a raw socket, so that a test decides when each byte is sent.

import { connect, type Socket } from "node:net";
import { until } from "./_support.ts";

export const get = (path: string) =>
  `GET ${path} HTTP/1.1\r\nHost: test\r\n\r\n`;
export const LAST_CHUNK = "\r\n0\r\n\r\n";

/** A connection that keeps all that it receives, and never closes by itself. */
export class Client {
  text = "";
  readonly socket: Socket;
  readonly closed: Promise<unknown>;

  constructor(port: number) {
    this.socket = connect(port, "127.0.0.1");
    this.socket.on("data", (chunk) => this.text += chunk).on("error", () => {});
    this.closed = new Promise((resolve) => this.socket.on("close", resolve));
  }

  receives(text: string) {
    return until(() => this.text.includes(text));
  }

  async hangUp() {
    this.socket.destroy();
    await this.closed;
  }

  /** All that was received, once the server has closed the connection. */
  async rest() {
    await until(() => this.socket.destroyed);
    return this.text;
  }
}
