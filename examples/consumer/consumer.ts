// A service that consumes a queue of orders, in order for each customer, and
// loses none when it is stopped.

import {
  createService,
  type Duration,
  forEachConcurrent,
  type Service,
  type TaskContext,
  taskScope,
} from "@belay/concurrent";

/** A queue of JSON messages. */
export interface Queue {
  /** Takes the first message, or gives `undefined` if none comes within a second. */
  pop(): Promise<string | undefined>;
  /** Puts messages back at the front, in this order. */
  putBack(messages: string[]): Promise<unknown>;
  /** Sets aside a message that cannot be handled. */
  reject(message: string, error: unknown): Promise<unknown>;
}

/** One message of the queue. */
export interface Order {
  customer: string;
  number: number;
}

/** Handles one order. If its signal stops it, it must leave no effect. */
export type Handler = (order: Order, context: TaskContext) => Promise<unknown>;

function customerOf(message: string): unknown {
  try {
    return JSON.parse(message).customer;
  } catch {
    return undefined; // It fails again when it is handled, and is then set aside.
  }
}

/** Gives up on an order that hangs, since it holds up its customer's later orders. */
async function handleInTime(
  handle: Handler,
  order: Order,
  signal: AbortSignal,
): Promise<void> {
  let isHandled = false;
  try {
    await taskScope(async (context) => {
      await handle(order, context);
      isHandled = true;
    }, { signal, timeout: { seconds: 30 } });
  } catch (error) {
    if (!isHandled) throw error; // A late success must not be done again.
  }
}

/** If the queue is down, the error holds the only copy of the messages. */
async function putBack(queue: Queue, messages: string[]): Promise<void> {
  try {
    await queue.putBack(messages);
  } catch (cause) {
    throw new Error(`Cannot put back these orders:\n${messages.join("\n")}`, {
      cause,
    });
  }
}

/**
 * Makes the service. With 10 s of grace, the default `drainTimeout` stays within the
 * 25 s that `runServices` waits.
 */
export function createConsumer(
  queue: Queue,
  handle: Handler,
  drainTimeout: Duration = { seconds: 10 },
): Service {
  // The messages stay text until they are handled, so that none is lost to a parser.
  async function* messages({ signal }: TaskContext): AsyncGenerator<string> {
    while (!signal.aborted) {
      const message = await queue.pop();
      if (message !== undefined) yield message;
    }
  }

  return createService({
    name: "orders",
    async run({ signal }) {
      // They are put back together at the end, which keeps their order.
      const unfinished: string[] = [];
      try {
        await forEachConcurrent(
          messages,
          (message, { signal }) =>
            handleInTime(handle, JSON.parse(message), signal),
          {
            label: "order",
            concurrency: 32,
            key: customerOf,
            drain: signal, // On SIGTERM, take no more and finish what is in hand.
            drainTimeout,
            onSkipped: (message) => unfinished.push(message),
            async onError(error, message) {
              try {
                await queue.reject(message, error);
              } catch (queueError) {
                unfinished.push(message); // It has failed, so it is not skipped.
                throw queueError;
              }
            },
          },
        );
      } finally {
        if (unfinished.length > 0) await putBack(queue, unfinished);
      }
    },
  });
}
