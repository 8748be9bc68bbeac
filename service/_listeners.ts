import { type AsyncContext, captureContext } from "../core/_async_context.ts";
import { checkExecutor, checkObject, checkOptional } from "../core/_check.ts";
import { type Frame, frame, isHeld } from "../core/_frame.ts";
import { catchRejection, guard, report } from "../core/error_handler.ts";
import { DIRECT, executeInContext, type Executor } from "../core/executor.ts";

interface Subscription<L> {
  readonly listener: L;
  readonly executor: Executor;
  readonly context: AsyncContext;
  /** The index of the listener's next event. */
  next: number;
  /**
   * Set while a delivery is running or is waiting in the executor. It is a frame and
   * not a flag, so that it lapses if `callSyncWithTimeout` terminates the delivery.
   */
  busy: Frame | undefined;
}

/**
 * The executor of the library's own listeners. It runs a listener at once, in
 * the async context of the code that caused the event. That context may carry a
 * test's virtual clock.
 */
export const IN_PLACE: Executor = { execute: (task) => task() };

/** Checks the arguments of an `addListener` with these methods. */
export function checkListener<L>(
  listener: L,
  methods: readonly (keyof L & string)[],
  executor: unknown,
): void {
  checkObject("listener", listener);
  for (const method of methods) {
    checkOptional(`listener.${method}`, listener[method], "function");
  }
  checkExecutor(executor);
}

/**
 * Gives each listener its events in order and one at a time, even if a listener
 * causes more events. A service has few events, so they are all kept in one
 * log. Each listener needs only its position in that log.
 */
export class Listeners<L> {
  readonly #events: ((listener: L) => unknown)[] = [];
  readonly #subscriptions = new Set<Subscription<L>>();
  #batching: Frame | undefined;

  /** Adds a listener for later events, and returns its remover. */
  add(listener: L, executor: Executor = DIRECT): () => void {
    const subscription: Subscription<L> = {
      listener,
      executor,
      context: executor === IN_PLACE ? undefined : captureContext(),
      next: this.#events.length,
      busy: undefined,
    };
    this.#subscriptions.add(subscription);
    return () => {
      subscription.next = Infinity;
      this.#subscriptions.delete(subscription);
    };
  }

  /**
   * Logs an event, for `flush` or the outermost `batch` to deliver. `event` must
   * return what the listener's method does, so that a rejection is reported.
   */
  emit(event: (listener: L) => unknown): void {
    this.#events.push(event);
  }

  /** Runs `change`, and only then delivers what it emitted. */
  batch(change: () => void): void {
    if (this.isBatching()) return change();
    this.#batching = frame;
    try {
      change();
    } finally {
      this.#batching = undefined;
      this.flush();
    }
  }

  /** Delivers what has been emitted, unless a `batch` is on the stack and will do that. */
  flush(): void {
    if (this.isBatching()) return;
    for (const subscription of this.#subscriptions) this.#wake(subscription);
  }

  /** Whether a `batch` is on the stack. */
  isBatching(): boolean {
    return isHeld(this.#batching);
  }

  /** Whether some event is on its way to a listener that has `method`. */
  hasUndelivered(method: keyof L): boolean {
    for (const { listener, next, busy } of this.#subscriptions) {
      // An event is on its way during a delivery or a batch. Otherwise an executor has refused it.
      const isOnItsWay = isHeld(busy) || this.isBatching();
      if (isOnItsWay && next < this.#events.length && listener[method]) {
        return true;
      }
    }
    return false;
  }

  #wake(subscription: Subscription<L>): void {
    if (subscription.next >= this.#events.length) return;
    if (isHeld(subscription.busy)) return;
    if (subscription.executor === IN_PLACE) this.#deliver(subscription);
    else this.#deliverOnExecutor(subscription);
  }

  #deliverOnExecutor(subscription: Subscription<L>): void {
    const { executor, context } = subscription;
    const onRefused = (error: unknown) => {
      subscription.busy = undefined;
      report(error);
    };
    subscription.busy = frame;
    try {
      const deliver = () => this.#deliver(subscription);
      catchRejection(executeInContext(context, executor, deliver), onRefused);
    } catch (error) {
      onRefused(error);
    }
  }

  #deliver(subscription: Subscription<L>): void {
    subscription.busy = frame;
    while (subscription.next < this.#events.length) {
      const event = this.#events[subscription.next++]!;
      guard(() => event(subscription.listener));
    }
    subscription.busy = undefined;
  }
}
