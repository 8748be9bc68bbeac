import type { Reply, Request } from "./_protocol.ts";

/**
 * What one process knows of a shared pause. Redis's reply overrides it, since an operator
 * may end a pause there. The exception is a pause that Redis has not confirmed yet.
 */
export class KnownPause {
  /** When the pause ends, or when the last one ended. */
  end = -Infinity;
  /** The end of a pause that Redis has yet to confirm. Each request repeats it. */
  #unreportedEnd = -Infinity;
  /** Redis's time minus ours. It errs on the high side, which shortens no pause. */
  #clockOffset: number | undefined;

  /** Notes a pause that Redis must be told of. */
  tell(end: number): void {
    this.end = this.#unreportedEnd = end;
  }

  isUnreported(now: number): boolean {
    return now < this.#unreportedEnd;
  }

  /** What a request that is sent at `now` says about it. */
  toRequest(now: number): Pick<Request, "pause" | "sentAt"> {
    return {
      pause: Math.max(0, this.#unreportedEnd - now),
      sentAt: this.#clockOffset === undefined ? 0 : now + this.#clockOffset,
    };
  }

  /** Takes in the reply to `request`, and gives whether that has moved the end. */
  onReply(
    reply: Reply,
    request: Request,
    localSentAt: number,
    now: number,
  ): boolean {
    this.#clockOffset = reply.now + 1 - localSentAt; // The script rounds its time down.
    // If the request carried the latest pause, Redis now has it.
    if (request.pause >= this.#unreportedEnd - localSentAt) {
      this.#unreportedEnd = -Infinity;
    }
    const before = this.end;
    // If Redis has no pause, an operator may have ended ours, so that ends now at the latest.
    const shared = reply.pause > 0 ? now + reply.pause : Math.min(before, now);
    this.end = Math.max(shared, this.#unreportedEnd);
    return this.end !== before;
  }
}
