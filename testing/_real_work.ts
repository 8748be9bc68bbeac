import { platformNow } from "../core/_real_timers.ts";
import { clip, joinNames } from "../core/_show.ts";
import { afterRealTime } from "./_real_time.ts";

const DEFAULT_IO_TIMEOUT = 1000;

/** How often to look at I/O that does not announce its end, in milliseconds. */
const POLL_PERIOD = 4;

/** Says that some real work has ended. It may be called more than once. */
export type End = () => void;

interface Operation {
  readonly label: string;
  /** Whether it has ended, if nothing announces that. */
  readonly isOver: (() => boolean) | undefined;
}

/** Looks for I/O that began unannounced, on a runtime that needs that. */
export let findIo: (() => void) | undefined;

/** Sets {@linkcode findIo}, which is called before each jump. */
export function setIoFinder(find: (() => void) | undefined): void {
  findIo = find;
}

/** The real work that keeps one clock still: holds, I/O and immediates. */
export class RealWork {
  /** How many operations of I/O have ended. */
  endedCount = 0;
  readonly #wake: () => void;
  readonly #io = new Set<Operation>();
  /** The I/O that the clock has stopped waiting for. */
  readonly #hung = new Set<Operation>();
  readonly #immediates = new Set<Operation>();
  /** Whether the immediates are a loop that only a timer can end. */
  #areImmediatesEndless = false;
  #holdCount = 0;
  #areHoldsVoid = false;
  #ioTimeout = DEFAULT_IO_TIMEOUT;
  /** Whether the test has set `ioTimeout`. */
  #expectsHang = false;
  #hasEnded = false;
  /** When I/O last began or ended, in real time. */
  #lastActivity = 0;
  /** When the clock began to wait for its next jump, in real time. */
  #waitStart: number | undefined;
  #stopTimer: (() => void) | undefined;

  /** @param wake Has the driver ask again whether it must wait. */
  constructor(wake: () => void) {
    this.#wake = wake;
  }

  /** A test that says how long to wait expects a hang, and is not warned of it. */
  setIoTimeout(ms: number): void {
    this.#ioTimeout = ms;
    this.#expectsHang = true;
  }

  /** Keeps the clock still, with no limit. The result must be called only once. */
  hold(): End {
    this.#holdCount++;
    this.#wake();
    return () => {
      this.#holdCount--;
      this.#waitStart = undefined;
      this.#onEnd();
    };
  }

  /** Keeps the clock still for an operation of I/O, until it ends or hangs. */
  beginIo(label: string, isOver?: () => boolean): End {
    const operation = { label, isOver };
    this.#io.add(operation);
    this.#lastActivity = platformNow();
    this.#wake();
    return () => {
      if (this.#io.delete(operation) || this.#hung.delete(operation)) {
        this.#onEnd();
      }
    };
  }

  /**
   * Keeps the clock still for the library's own real work, which has limits of its
   * own. A test that expects a hang waits only as long as it does for I/O.
   */
  beginOwnWork(label: string): End {
    return this.#expectsHang ? this.beginIo(label) : this.hold();
  }

  /** Keeps the clock still until an immediate has run. It is no sign of progress. */
  beginImmediate(isOver: () => boolean): End {
    const operation = { label: "setImmediate", isOver };
    this.#immediates.add(operation);
    return () => {
      if (this.#immediates.delete(operation) && this.#stopTimer) this.#wake();
    };
  }

  /** Waits again for the I/O that hung, since a server may just have replied to it. */
  expectReply(): void {
    if (this.#hung.size === 0) return;
    for (const operation of this.#hung) this.#io.add(operation);
    this.#hung.clear();
    this.#lastActivity = platformNow();
  }

  /** The test has returned. From now on holds do not count, and I/O at most briefly. */
  windDown({ waitsForIo }: { waitsForIo: boolean }): void {
    this.#areHoldsVoid = true;
    this.setIoTimeout(
      Math.min(this.#ioTimeout, waitsForIo ? DEFAULT_IO_TIMEOUT : 0),
    );
  }

  /** Whether any work has ended since the last time that this was asked. */
  takeHasEnded(): boolean {
    const hasEnded = this.#hasEnded;
    this.#hasEnded = false;
    return hasEnded;
  }

  /**
   * Whether the clock must wait before it jumps by `jump` ms, which is `Infinity`
   * if it has nowhere to go. If it must, the driver is woken to ask again.
   */
  mustWait(jump: number): boolean {
    findIo?.();
    this.#stopTimer?.();
    this.#stopTimer = undefined;
    const isHeld = this.#holdCount > 0 && !this.#areHoldsVoid;
    const wait = isHeld ? Infinity : this.#timeToWait(jump);
    if (wait > 0) this.#stopTimer = afterRealTime(wait, this.#wake);
    else this.#waitStart = undefined;
    return wait > 0;
  }

  /** Nothing wants to move the clock any more. */
  stopWaiting(): void {
    this.#stopTimer?.();
    this.#stopTimer = this.#waitStart = undefined;
  }

  /** Names the I/O that hung, or gives an empty string. */
  describeHung(): string {
    return describe([...this.#hung].filter(({ isOver }) => !isOver?.()));
  }

  #timeToWait(jump: number): number {
    if (this.#io.size + this.#immediates.size === 0) {
      this.#areImmediatesEndless = false;
      return 0;
    }
    const isPolled = this.#dropWhatIsOver();
    const immediates = this.#areImmediatesEndless ? [] : this.#immediates;
    const pending = [...this.#io, ...immediates];
    if (pending.length === 0) return 0;
    const now = platformNow();
    const start = this.#waitStart ??= now;
    const left = Math.min(
      Math.max(this.#lastActivity, start) + this.#ioTimeout,
      // I/O that never pauses keeps a timer waiting no longer than a real clock would.
      start + Math.max(this.#ioTimeout, jump),
    ) - now;
    if (left > 0) return isPolled ? Math.min(left, POLL_PERIOD) : left;
    if (!this.#expectsHang && jump !== Infinity) warn(pending, now - start);
    for (const operation of this.#io) this.#hung.add(operation);
    this.#io.clear();
    this.#areImmediatesEndless = this.#immediates.size > 0;
    return 0;
  }

  /** Forgets what has ended unannounced, and gives whether more of that kind is left. */
  #dropWhatIsOver(): boolean {
    let isPolled = false;
    for (const operations of [this.#io, this.#immediates]) {
      for (const operation of operations) {
        if (operation.isOver?.()) operations.delete(operation);
        else isPolled ||= !!operation.isOver;
      }
    }
    return isPolled;
  }

  #onEnd(): void {
    this.endedCount++;
    this.#hasEnded = true;
    this.#lastActivity = platformNow();
    this.#wake();
  }
}

function describe(operations: Operation[]): string {
  const labels = new Set(operations.map(({ label }) => clip(label, 100)));
  return joinNames([...labels], 5);
}

function warn(pending: Operation[], waited: number): void {
  // deno-lint-ignore no-console
  console.warn(
    "%s",
    `Virtual time moves on after ${
      Math.round(waited)
    } ms of waiting for real I/O: ` +
      `${
        describe(pending)
      }. If that is only slow, wrap it in clock.hold() or raise ` +
      "ioTimeout. If it hangs on purpose, lower ioTimeout.",
  );
}
