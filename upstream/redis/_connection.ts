import { NativePromise } from "../../core/_host.ts";
import { timeoutError } from "../../core/_make_error.ts";
import { show } from "../../core/_show.ts";
import { startTimer, type Timer } from "../../core/_timer.ts";
import { report } from "../../core/error_handler.ts";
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

/** The outages of keys, of which there may be many, are reported at most this often. */
const KEY_REPORT_INTERVAL = 60_000;

/** Sends one command to Redis. */
export type Send = (command: Command, key: string) => PromiseLike<unknown>;

/** Is told how a request went: of a reply or a failure, and perhaps then of a late reply. */
export interface ReplyListener {
  onReply(reply: Reply): void;
  onFailure(error: unknown): void;
}

/** Whose quotas a command is about. */
export interface Subject {
  readonly upstream: string;
  readonly redisKey: string;
  readonly hasKey: boolean;
}

/** A store's way to Redis, which all of its upstreams and keys share. */
export class Connection {
  /** How long a command takes, in milliseconds, or 0 before the first reply. */
  roundTrip = 0;
  readonly #send: Send;
  readonly #timeout: number;
  readonly #roundTrips: number[] = [];
  /** The last failure, until a command next succeeds. */
  #outage: { error: unknown; isReported: boolean } | undefined;
  #succeededAt = -Infinity;
  #timedOutAt = -Infinity;
  #keyReportAt = -Infinity;

  constructor(send: Send, timeout: number) {
    this.#send = send;
    this.#timeout = timeout;
  }

  /** Runs the script. `listener` is never called before this has returned. */
  ask(
    key: string,
    request: Request,
    host: QuotaHost,
    listener: ReplyListener,
  ): void {
    const sentAt = host.now();
    let hasFailed = false;
    let timer: Timer | undefined;
    const fail = (error: unknown) => {
      if (hasFailed) return;
      hasFailed = true;
      timer?.cancel();
      const isReported = this.#outage?.isReported ?? false;
      this.#outage = { error, isReported };
      listener.onFailure(error);
    };
    const timeOut = () => {
      this.#timedOutAt = host.now();
      fail(timeoutError(this.#timeout, "Redis"));
    };
    new NativePromise((resolve) => {
      timer = startTimer(
        host.scheduler,
        timeOut,
        this.#timeout,
        Object("Redis"),
      );
      resolve(this.#send(toCommand(key, request), key));
    }).then((answer) => toReply(answer, request)).then((reply) => {
      timer?.cancel();
      if (!hasFailed) this.#onSuccess(sentAt, host.now());
      listener.onReply(reply);
    }, fail);
  }

  #onSuccess(sentAt: number, now: number): void {
    this.#succeededAt = now;
    // In an outage, it may have lain in the client's queue, and says nothing of the network.
    if (!this.#outage) {
      if (this.#roundTrips.push(now - sentAt) > SAMPLES) {
        this.#roundTrips.shift();
      }
      this.roundTrip = Math.min(...this.#roundTrips);
    }
    this.#outage = undefined;
  }

  /** Whether Redis hangs as a whole: commands time out, and none has got through. */
  hangsAt(now: number): boolean {
    const age = now - this.#timedOutAt;
    return age >= 0 && age < 2 * this.#timeout &&
      this.#succeededAt <= this.#timedOutAt - this.#timeout;
  }

  /**
   * Tells the error handler of the current outage, unless it has been told.
   *
   * @returns Whether there is an outage.
   */
  reportOutage(
    { upstream, redisKey, hasKey }: Subject,
    consequence: string,
    now: number,
  ): boolean {
    const outage = this.#outage;
    if (!outage || outage.isReported) return !!outage;
    if (hasKey) {
      if (Math.abs(now - this.#keyReportAt) < KEY_REPORT_INTERVAL) return true;
      this.#keyReportAt = now;
    }
    outage.isReported = true;
    // Redis may quote its key, which holds the user's.
    const failure = show(outage.error).replaceAll(redisKey, "…").replace(
      /\.+$/,
      "",
    );
    const error = new Error(
      `Cannot share the quotas of ${
        show(upstream)
      }: Redis failed with ${failure}. Until it is back, ${consequence}`,
      { cause: outage.error },
    );
    // The handler may call the upstream, which is in the middle of giving a turn.
    NativePromise.resolve(error).then(report);
    return true;
  }
}
