// A consumer for a broker that pushes messages and wants them acknowledged, as
// RabbitMQ does. The broker takes back each message that is not acknowledged when
// its channel closes, so nothing is put back here.

import { EventEmitter, on } from "node:events";
import {
  forEachConcurrent,
  type TaskContext,
  Upstream,
} from "@belay/concurrent";

/** As much of amqplib's channel as the consumer uses. */
export interface Channel<M> {
  on(event: "error" | "close", listener: (error: unknown) => void): unknown;
  prefetch(count: number): Promise<unknown>;
  /** It delivers `null` if the broker cancels the consumer. */
  consume(
    queue: string,
    deliver: (message: M | null) => void,
  ): Promise<{ consumerTag: string }>;
  ack(message: M): void;
  reject(message: M, requeue: boolean): void;
  cancel(consumerTag: string): Promise<unknown>;
  close(): Promise<unknown>;
}

const CONCURRENCY = 32;

const shop = new Upstream("shop", {
  attemptTimeout: { seconds: 5 },
  waitForReady: true, // Without it, an outage would reject good messages.
  maxAttempts: 10,
});

/** Ships each order until `drain` aborts, and rejects if the channel is lost. */
export async function consume<M>(
  channel: Channel<M>,
  ship: (message: M, signal: AbortSignal) => Promise<unknown>,
  drain: AbortSignal,
): Promise<void> {
  const lost = new AbortController();
  channel.on("error", (error) => lost.abort(error));
  channel.on("close", () => lost.abort(new Error("The channel has closed")));

  async function* messages({ signal }: TaskContext): AsyncGenerator<M> {
    const inbox = new EventEmitter();
    const deliveries = on(inbox, "message", { signal });
    const { consumerTag } = await channel.consume(
      "orders",
      (message) => inbox.emit("message", message),
    );
    try {
      for await (const [message] of deliveries) {
        if (!message) throw new Error("The broker cancelled the consumer");
        yield message;
      }
    } finally {
      if (!lost.signal.aborted) await channel.cancel(consumerTag);
    }
  }

  try {
    await channel.prefetch(CONCURRENCY);
    await forEachConcurrent(messages, async (message, { signal }) => {
      await shop.run(({ signal }) => ship(message, signal), { signal });
      channel.ack(message);
    }, {
      concurrency: CONCURRENCY,
      signal: lost.signal, // Nothing can be acknowledged afterwards, so this is a stop.
      drain,
      drainTimeout: { seconds: 10 },
      onError(error, message) {
        console.error("Rejecting an order:", error);
        channel.reject(message, false);
      },
    });
  } finally {
    if (!lost.signal.aborted) await channel.close();
  }
}
