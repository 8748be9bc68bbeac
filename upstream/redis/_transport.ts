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

/** How many round trips are remembered. The shortest is the network's own. */
const SAMPLES = 4;

/** How many commands may await a reply. Many more would time out behind each other. */
const WINDOW = 100;

/** Sends one command to Redis. */
export type Send = (command: Command, key: string) => PromiseLike<unknown>;

/** Is told how a command went: of a reply or a failure, and perhaps then of a late reply. */
export interface Outcomes {
  onReply(reply: Reply): void;
  onFailure(error: unknown, isTimeout: boolean): void;
  onLateReply(reply: Reply): void;
}

/** Whether `time` is less than `ms` ago. A test's clock may have gone far back since. */
export function isRecent(time: number, ms: number, now: number): boolean {
  return Math.abs(now - time) < ms;
}

/** Runs the script through the user's client, within a time limit. */
export class Transport {
  /** How long a command takes, in milliseconds, or 0 before the first reply. */
  roundTrip = 0;
  readonly #send: Send;
  readonly #timeout: number;
  readonly #roundTrips: number[] = [];
  readonly #pending = new Set<{ readonly sentAt: number }>();

  constructor(send: Send, timeout: number) {
    this.#send = send;
    this.#timeout = timeout;
  }

  /** Whether few enough commands await a reply for another to be sent. */
  hasRoom(now: number): boolean {
    if (this.#pending.size < WINDOW) return true;
    // On workerd, a command and its timer are both lost when their request ends.
    for (const command of this.#pending) {
      if (isRecent(command.sentAt, 2 * this.#timeout, now)) break;
      this.#pending.delete(command);
    }
    return this.#pending.size < WINDOW;
  }

  /** Notes how long a command took. */
  measure(ms: number): void {
    if (this.#roundTrips.push(ms) > SAMPLES) this.#roundTrips.shift();
    this.roundTrip = Math.min(...this.#roundTrips);
  }

  /** Sends `request`. `outcomes` is never called before this has returned. */
  run(
    key: string,
    request: Request,
    host: QuotaHost,
    outcomes: Outcomes,
  ): void {
    const command = { sentAt: host.now() };
    let isOver = false;
    let timer: Timer | undefined;
    const end = () => {
      isOver = true;
      timer?.cancel();
      this.#pending.delete(command);
    };
    const fail = (error: unknown, isTimeout = false) => {
      if (isOver) return;
      end();
      outcomes.onFailure(error, isTimeout);
    };
    this.#pending.add(command);
    new NativePromise((resolve) => {
      timer = startTimer(
        host.scheduler,
        () => fail(timeoutError(this.#timeout, "Redis"), true),
        this.#timeout,
        Object("Redis"),
      );
      resolve(this.#send(toCommand(key, request), key));
    }).then((answer) => toReply(answer, request)).then((reply) => {
      if (isOver) return outcomes.onLateReply(reply);
      end();
      outcomes.onReply(reply);
    }, fail);
  }
}
