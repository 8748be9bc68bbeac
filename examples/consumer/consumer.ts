// A service that consumes a queue of orders, in order for each customer, and
// loses none when it is stopped.

import {
  createService,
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

/** Makes the service. */
export function createConsumer(queue: Queue, handle: Handler): Service {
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
      const [interrupted, skipped]: [string[], string[]] = [[], []];
      try {
        await forEachConcurrent(messages, async (message, context) => {
          try {
            await handleInTime(handle, JSON.parse(message), context.signal);
          } catch (error) {
            if (context.signal.aborted) interrupted.push(message);
            throw error;
          }
        }, {
          label: "order",
          concurrency: 32,
          key: customerOf,
          drain: signal, // On SIGTERM, take no more and finish what is in hand.
          // With 10 s of grace, this stays within the 25 s that runServices waits.
          drainTimeout: { seconds: 10 },
          onSkipped: (message) => skipped.push(message),
          async onError(error, message) {
            try {
              await queue.reject(message, error);
            } catch (queueError) {
              interrupted.push(message);
              throw queueError;
            }
          },
        });
      } finally {
        // An interrupted order is older than the skipped ones of its customer.
        const unfinished = [...interrupted, ...skipped];
        if (unfinished.length > 0) await putBack(queue, unfinished);
      }
    },
  });
}
