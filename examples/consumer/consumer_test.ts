import { assert, assertEquals } from "@std/assert";
import { sleep, TimeoutError } from "../../mod.ts";
import { withVirtualTime } from "../../testing/mod.ts";
import { createConsumer, type Order, type Queue } from "./consumer.ts";

const orders: Order[] = Array.from(
  { length: 500 },
  (_, number) => ({ customer: `${number % 7}`, number }),
);

function fakeQueue(messages: string[]) {
  const rejected: string[] = [];
  const queue: Queue = {
    async pop() {
      const message = messages.shift();
      await sleep(message === undefined ? 1000 : 1);
      return message;
    },
    putBack: (back) => sleep(1).then(() => messages.unshift(...back)),
    reject: (message) => sleep(1).then(() => rejected.push(message)),
  };
  return { queue, rejected };
}

const byCustomer = (list: Order[]) =>
  [...list].sort((a, b) => a.customer.localeCompare(b.customer));

Deno.test("the consumer handles each order once and in order, however often it is stopped", () =>
  withVirtualTime(async () => {
    const messages = [
      "not JSON",
      ...orders.map((order) => JSON.stringify(order)),
    ];
    const { queue, rejected } = fakeQueue(messages);
    const handled: Order[] = [];
    let stops = 0;
    for (; messages.length > 0; stops++) {
      const consumer = createConsumer(
        queue,
        (order, { signal }) =>
          sleep(10 + order.number % 90, { signal }).then(() =>
            handled.push(order)
          ),
      );
      await consumer.start();
      await sleep(17 + stops);
      assertEquals(await consumer.stop(), "TERMINATED");
    }
    assertEquals([byCustomer(handled), rejected], [byCustomer(orders), [
      "not JSON",
    ]]);
    assert(stops > 10);
  }));

Deno.test("if the drain takes too long, the consumer puts back all that it had taken", () =>
  withVirtualTime(async (clock) => {
    const messages = orders.map((order) => JSON.stringify(order));
    const consumer = createConsumer(
      fakeQueue(messages).queue,
      (_, context) => sleep(Infinity, context),
    );
    await consumer.start();
    await sleep(100);
    await consumer.stopAsync().awaitTerminated().catch(() => {});
    assert(consumer.failureCause() instanceof TimeoutError);
    assertEquals([
      byCustomer(messages.map((message) => JSON.parse(message))),
      clock.now(),
    ], [byCustomer(orders), 10_101]);
  }));
