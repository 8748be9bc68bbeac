import {
  assert,
  assertEquals,
  assertRejects,
  assertStringIncludes,
} from "@std/assert";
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

const first = JSON.stringify(orders[0]);
const fail = () => Promise.reject(new Error("Connection is closed"));

Deno.test("the consumer sets aside an order that hangs, and goes on with its customer", () =>
  withVirtualTime(async () => {
    const { queue, rejected } = fakeQueue([first, JSON.stringify(orders[7])]);
    const handled: number[] = [];
    const consumer = createConsumer(queue, async ({ number }, context) => {
      await sleep(number === 0 ? Infinity : 1, context);
      handled.push(number);
    });
    await consumer.start();
    await sleep({ minutes: 1 });
    assertEquals([rejected, handled], [[first], [7]]);
    await consumer.stop();
  }));

Deno.test("the consumer neither sets aside nor puts back an order that succeeds late", async () => {
  // The order outlasts the drain's limit in the first case, and its own in the second.
  for (const stopAt of [19_000, 60_000]) {
    await withVirtualTime(async () => {
      const messages = [first];
      const { queue, rejected } = fakeQueue(messages);
      const consumer = createConsumer(queue, () => sleep(35_000).then());
      await consumer.start();
      await sleep(stopAt);
      await consumer.stop().catch(() => {});
      assertEquals([messages, rejected], [[], []]);
    });
  }
});

Deno.test("the consumer puts back an order that it cannot set aside", () =>
  withVirtualTime(async () => {
    const messages = [first];
    const { queue } = fakeQueue(messages);
    const consumer = createConsumer({ ...queue, reject: fail }, fail);
    await assertRejects(() => consumer.startAsync().awaitTerminated());
    assertEquals(messages, [first]);
  }));

Deno.test("the consumer's failure holds the orders that it cannot put back", () =>
  withVirtualTime(async () => {
    const { queue } = fakeQueue([first]);
    const consumer = createConsumer(
      { ...queue, reject: fail, putBack: fail },
      fail,
    );
    await assertRejects(() => consumer.startAsync().awaitTerminated());
    assertStringIncludes(`${consumer.failureCause()}`, first);
  }));
