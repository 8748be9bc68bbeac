// On Cloudflare's workerd, every timer, signal and socket belongs to the request
// that made it, and a request can end at any moment without a word. So a queue
// that requests share must run each waiter's code in that waiter's own request,
// and must notice when that request is gone. Other runtimes never come here.

import { NativePromise } from "./_host.ts";
import { LinkedList } from "./_linked_list.ts";
import { unreplaced } from "./_real_timers.ts";
import { guard } from "./error_handler.ts";
import { IllegalStateError } from "./errors.ts";

/** How often a waiting request shows that it is alive, in milliseconds. */
const BEAT = 50;

/** A request has ended if it misses this many beats that another one makes. */
const MAX_MISSED = 4;

const IS_WORKERD = "WebSocketPair" in globalThis;

/** Something in a shared queue, which belongs to one request. */
export interface RequestMember {
  /** Its request has ended. This runs in another, and may touch only the queue. */
  onRequestEnded(): void;
  /** Its request had only been held up. This runs in it, after `onRequestEnded`. */
  onRequestResumed(error: Error): void;
}

/** A member's handle on its own request. */
export interface CallerRequest {
  /** Runs `action` soon, in that request. */
  run(action: () => void): void;
  /** The member has left the queue. */
  leave(): void;
}

const heartbeats = new Set<Heartbeat>();
/** Counts beats, not time, so that a stall of the whole thread harms nobody. */
let round = 0;
/** Members that join in one synchronous run are in one request, and share this. */
let newest: Heartbeat | undefined;

/** One timer in one request. It also keeps workerd from taking it for hung. */
class Heartbeat {
  readonly members: LinkedList<RequestMember> = new LinkedList();
  readonly #actions: (() => void)[] = [];
  #lastRound = round;
  #wake: (() => void) | undefined;

  constructor() {
    this.#beatLater();
    this.#listen();
  }

  post(action: () => void): void {
    this.#actions.push(action);
    this.#wake?.();
  }

  // A promise's callback runs in the request that made the promise.
  #listen(): void {
    new NativePromise<void>((wake) => this.#wake = wake).then(() => {
      this.#listen();
      this.#runActions();
    });
  }

  #runActions(): void {
    this.#actions.splice(0).forEach(guard);
  }

  #beatLater(): void {
    unreplaced(setTimeout)(() => this.#beat(), BEAT);
    heartbeats.add(this);
  }

  #beat(): void {
    const isNewRound = this.#lastRound === round;
    this.#lastRound = isNewRound ? ++round : round;
    if (this.members.size > 0) this.#beatLater();
    else heartbeats.delete(this);
    this.#runActions();
    if (!isNewRound) return;
    for (const other of heartbeats) {
      if (round - other.#lastRound > MAX_MISSED) other.#giveUp();
    }
  }

  #giveUp(): void {
    heartbeats.delete(this);
    for (let link; (link = this.members.first);) {
      const member = link.value;
      link.remove();
      this.#actions.push(() =>
        member.onRequestResumed(
          new IllegalStateError(
            "Cannot keep a place in the queue: this request's timers stood still, so it was taken to have ended",
          ),
        )
      );
      member.onRequestEnded();
    }
  }
}

/** Ties `member` to the current request, on a runtime that has such requests. */
export function joinRequest(member: RequestMember): CallerRequest | undefined {
  return IS_WORKERD ? join(member) : undefined;
}

function join(member: RequestMember): CallerRequest | undefined {
  if (!newest) {
    try {
      newest = new Heartbeat();
    } catch {
      return undefined; // A module's top level may set no timer.
    }
    NativePromise.resolve().then(() => newest = undefined);
  }
  const heartbeat = newest;
  const link = heartbeat.members.push(member);
  return {
    run: (action) => heartbeat.post(action),
    leave: () => link.remove(),
  };
}

/** Runs `action` in `request`, or at once on a runtime that has none. */
export function inRequest(
  request: CallerRequest | undefined,
  action: () => void,
): void {
  if (request) request.run(action);
  else action();
}
