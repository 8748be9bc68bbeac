import { NativePromise } from "../../core/_host.ts";
import { timeoutError } from "../../core/_make_error.ts";
import { show } from "../../core/_show.ts";
import { startTimer, type Timer } from "../../core/_timer.ts";
import { report } from "../../core/error_handler.ts";
import type { ScheduledExecutor } from "../../core/executor.ts";
import {
  type Command,
  type Reply,
  type Request,
  toCommand,
  toReply,
} from "./_protocol.ts";

/** Sends one command to Redis. */
export type Send = (command: Command, key: string) => PromiseLike<unknown>;

/** Is told how a request went: of a reply or a failure, and perhaps then of a late reply. */
export interface ReplyListener {
  onReply(reply: Reply): void;
  onFailure(error: unknown): void;
  onLateReply(reply: Reply): void;
}

/** A store's way to Redis, which all of its upstreams share. */
export class Connection {
  readonly #send: Send;
  readonly #timeout: number;
  #isOutageReported = false;

  constructor(send: Send, timeout: number) {
    this.#send = send;
    this.#timeout = timeout;
  }

  /** Runs the script. `listener` is never called before this has returned. */
  ask(
    key: string,
    request: Request,
    clock: ScheduledExecutor,
    listener: ReplyListener,
  ): void {
    let isOver = false;
    let timer: Timer | undefined;
    const fail = (error: unknown) => {
      if (isOver) return;
      isOver = true;
      timer?.cancel();
      listener.onFailure(error);
    };
    const timeOut = () => fail(timeoutError(this.#timeout, "Redis"));
    new NativePromise((resolve) => {
      timer = startTimer(clock, timeOut, this.#timeout, Object("Redis"));
      resolve(this.#send(toCommand(key, request), key));
    }).then((answer) => toReply(answer, request)).then((reply) => {
      if (isOver) return listener.onLateReply(reply);
      isOver = true;
      timer?.cancel();
      this.#isOutageReported = false;
      listener.onReply(reply);
    }, fail);
  }

  /** Tells the error handler, unless another upstream has told it of this outage. */
  reportOutage(upstream: string, consequence: string, cause: unknown): void {
    if (this.#isOutageReported) return;
    this.#isOutageReported = true;
    report(
      new Error(
        `Cannot share the quotas of ${show(upstream)}: Redis failed with ${
          show(cause)
        }. Until it is back, ${consequence}`,
        { cause },
      ),
    );
  }
}
