import { type Frame, frame, isHeld } from "../core/_frame.ts";
import { type Link, LinkedList } from "../core/_linked_list.ts";
import type { CallerRequest } from "../core/_request.ts";
import type { QueueClock } from "../task/engine/mod.ts";

/** Something that waits for its turn. */
export interface Waiter {
  link: Link<this> | undefined;
  /** When it will stop waiting. */
  readonly givesUpAt: number;
  readonly request: CallerRequest | undefined;
  /** It has left the queue, and its turn has come. */
  onTurn(): void;
  /** It has left the queue, and will get no turn. */
  onRefused(error: unknown): void;
}

/** Decides when the first in a {@linkcode TurnQueue} may go. */
export interface Doorkeeper<W> {
  /** Gives `waiter` its turn and returns 0, or else returns how long it must wait. */
  tryAdmit(waiter: W, now: number): number;
  /** The queue is empty. */
  onEmpty(): void;
}

/** Serves waiters strictly in the order asked, with at most one timer. */
export class TurnQueue<W extends Waiter> {
  readonly waiters: LinkedList<W> = new LinkedList();
  readonly #clock: QueueClock;
  readonly #doorkeeper: Doorkeeper<W>;
  #serving: Frame | undefined;
  /** No waiter gives up before this. It spares most searches of the queue. */
  #soonestGiveUp = Infinity;

  constructor(clock: QueueClock, doorkeeper: Doorkeeper<W>) {
    this.#clock = clock;
    this.#doorkeeper = doorkeeper;
  }

  add(waiter: W): void {
    waiter.link = this.waiters.push(waiter);
    this.#soonestGiveUp = Math.min(this.#soonestGiveUp, waiter.givesUpAt);
    if (this.waiters.size === 1 || this.#clock.isAlarmLost) this.serve();
  }

  /** Takes `waiter` off the queue, if it is there. */
  remove(waiter: W): void {
    const wasFirst = !!waiter.link && this.waiters.first === waiter.link;
    waiter.link?.remove();
    if (wasFirst) this.serve();
  }

  /** Refuses each waiter for which `errorFor` gives an error. */
  refuse(errorFor: (waiter: W) => unknown): void {
    const refusals = [...this.waiters].map((waiter) =>
      [waiter, errorFor(waiter)] as const
    );
    // All leave before any is told, so that none gets a turn in between.
    for (const [waiter, error] of refusals) if (error) waiter.link!.remove();
    this.#soonestGiveUp = Infinity;
    for (const { givesUpAt } of this.waiters) {
      this.#soonestGiveUp = Math.min(this.#soonestGiveUp, givesUpAt);
    }
    for (const [waiter, error] of refusals) if (error) waiter.onRefused(error);
    this.serve();
  }

  /** Refuses the newest waiters, until at most `size` are left. */
  trim(size: number, makeError: () => unknown): void {
    while (this.waiters.size > size) {
      const waiter = this.waiters.last!.value;
      this.remove(waiter);
      waiter.onRefused(makeError());
    }
  }

  /** Refuses the waiters that would give up before `time`. */
  refuseImpatient(time: number, makeError: () => unknown): void {
    if (this.#soonestGiveUp >= time) return;
    this.refuse((waiter) => waiter.givesUpAt < time && makeError());
  }

  /** Gives out all the turns that it can now, and sets the alarm for the next. */
  serve(): void {
    // A task that starts may call back in; the outermost call does the rest.
    if (isHeld(this.#serving)) return;
    this.#serving = frame;
    try {
      this.#clock.cancelAlarm();
      for (let link; (link = this.waiters.first);) {
        if (!this.#serveFirst(link)) return;
      }
      this.#doorkeeper.onEmpty();
    } finally {
      this.#serving = undefined;
    }
  }

  /** Gives whether the first waiter has left the queue. */
  #serveFirst(link: Link<W>): boolean {
    const waiter = link.value;
    const now = this.#clock.now();
    const wait = this.#doorkeeper.tryAdmit(waiter, now);
    if (wait === 0) {
      link.remove();
      waiter.onTurn();
    } else if (wait !== Infinity) {
      this.#clock.setAlarm(now, wait, waiter, waiter.request);
    }
    return this.waiters.first !== link;
  }
}
