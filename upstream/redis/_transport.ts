import { NativePromise } from "../../core/_host.ts";
import { timeoutError } from "../../core/_make_error.ts";
import { startTimer, type Timer } from "../../core/_timer.ts";
import type { QuotaHost } from "../quotas/mod.ts";
import {
  type Command,
  type Reply,
  type Request,
  toCommand,
  toReply,
} from "./_protocol.ts";
import { CongestionWindow } from "./_congestion_window.ts";

/** How many round trips are remembered. The shortest is the network's own. */
const SAMPLES = 4;

/** Sends one command to Redis. */
export type Send = (command: Command, key: string) => PromiseLike<unknown>;

/** Is told how a command went: of a reply or a failure, and perhaps then of a late reply. */
export interface CommandListener {
  onReply(reply: Reply): void;
  onFailure(error: unknown, isTimeout: boolean): void;
  onLateReply(reply: Reply): void;
}

/** Runs the script through the user's client, within a time limit. */
export class Transport {
  /** How long a command takes, in milliseconds, or 0 before the first reply. */
  roundTrip = 0;
  readonly window: CongestionWindow;
  readonly #send: Send;
  readonly #timeout: number;
  readonly #roundTrips: number[] = [];

  constructor(send: Send, timeout: number) {
    this.#send = send;
    this.#timeout = timeout;
    this.window = new CongestionWindow(timeout);
  }

  /** Notes how long a command took. */
  measure(ms: number): void {
    if (this.#roundTrips.push(ms) > SAMPLES) this.#roundTrips.shift();
    this.roundTrip = Math.min(...this.#roundTrips);
  }

  /** Sends `request`. `listener` is never called before this has returned. */
  run(
    key: string,
    request: Request,
    host: QuotaHost,
    listener: CommandListener,
  ): void {
    const command = { sentAt: host.now() };
    let isOver = false;
    let timer: Timer | undefined;
    const end = () => {
      isOver = true;
      timer?.cancel();
    };
    const fail = (error: unknown, isTimeout = false) => {
      if (isOver) return;
      end();
      this.window.onFailure(command);
      listener.onFailure(error, isTimeout);
    };
    this.window.add(command);
    new NativePromise((resolve) => {
      timer = startTimer(
        host.scheduler,
        () => fail(timeoutError(this.#timeout, "Redis"), true),
        this.#timeout,
        Object("Redis"), // A fake scheduler shows this as the timer's label.
      );
      resolve(this.#send(toCommand(key, request), key));
    }).then((raw) => toReply(raw, request)).then((reply) => {
      if (isOver) return listener.onLateReply(reply);
      end();
      this.window.onReply(command, host.now());
      listener.onReply(reply);
    }, fail);
  }
}
