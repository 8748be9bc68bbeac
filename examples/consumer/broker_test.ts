import { EventEmitter } from "node:events";
import { assertEquals, assertRejects } from "@std/assert";
import { sleep, TimeoutError } from "../../mod.ts";
import { withVirtualTime } from "../../testing/mod.ts";
import { abortAfter } from "../../tests/_tasks.ts";
import { consume } from "./broker.ts";

/** It delivers `messages` at once, and logs what it is told. */
class FakeChannel extends EventEmitter {
  readonly log: string[] = [];
  readonly #messages: (string | null)[];

  constructor(...messages: (string | null)[]) {
    super();
    this.#messages = messages;
  }

  async consume(_queue: string, deliver: (message: string | null) => void) {
    await sleep(1);
    this.#messages.forEach((message) => deliver(message));
    return { consumerTag: "1" };
  }
  prefetch = () => sleep(1);
  ack = (message: string) => this.log.push(`ack ${message}`);
  reject = (message: string) => this.log.push(`reject ${message}`);
  cancel = () => sleep(1).then(() => this.log.push("cancel"));
  close = () => sleep(1).then(() => this.log.push("close"));
}

const shipIn = (ms: number) => (_: string, signal: AbortSignal) =>
  sleep(ms, { signal });
const never = new AbortController().signal;

Deno.test("consume() rejects no good message for a 500 or a stall", () =>
  withVirtualTime(async (clock) => {
    const channel = new FakeChannel("rope");
    await consume<string>(channel, async (_, signal) => {
      if (clock.now() < 1000) throw new Error("Got 500");
      await sleep(clock.now() < 10_000 ? Infinity : 1, { signal });
    }, abortAfter(60_000));
    assertEquals(channel.log, ["ack rope", "cancel", "close"]);
  }));

Deno.test("consume() rejects a message that always fails, and logs why", () =>
  withVirtualTime(async () => {
    const channel = new FakeChannel("bad", "rope");
    const [logError, logged] = [console.error, [] as unknown[]];
    console.error = (_text, error) => logged.push(error);
    try {
      await consume<string>(
        channel,
        (message) => message === "bad" ? Promise.reject(500) : sleep(1),
        abortAfter(120_000),
      );
    } finally {
      console.error = logError;
    }
    assertEquals(channel.log, ["ack rope", "reject bad", "cancel", "close"]);
    assertEquals(logged, [500]);
  }));

Deno.test("consume() finishes the messages in hand before it closes the channel", () =>
  withVirtualTime(async () => {
    const channel = new FakeChannel("rope");
    await consume(channel, shipIn(1000), abortAfter(10));
    assertEquals(channel.log, ["cancel", "ack rope", "close"]);
  }));

Deno.test("consume() leaves a message to the broker if the drain takes too long", () =>
  withVirtualTime(async () => {
    const channel = new FakeChannel("rope");
    const consuming = consume(channel, shipIn(Infinity), abortAfter(10));
    await assertRejects(() => consuming, TimeoutError);
    assertEquals(channel.log, ["cancel", "close"]);
  }));

Deno.test("consume() stops at once when its channel is lost", () =>
  withVirtualTime(async (clock) => {
    const channel = new FakeChannel("rope");
    const consuming = consume(channel, shipIn(1000), never);
    await sleep(10);
    channel.emit("close");
    await assertRejects(() => consuming, Error, "The channel has closed");
    assertEquals([channel.log, clock.now()], [[], 10]);
  }));

Deno.test("consume() drains, and then fails, when the broker cancels it", () =>
  withVirtualTime(async () => {
    const channel = new FakeChannel("rope", null);
    const consuming = consume(channel, shipIn(1000), never);
    await assertRejects(() => consuming, Error, "The broker cancelled");
    assertEquals(channel.log, ["cancel", "ack rope", "close"]);
  }));
