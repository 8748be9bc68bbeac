import { NativePromise } from "../../core/_host.ts";
import { platformNow } from "../../core/_real_timers.ts";
import { SystemTimer } from "../../core/_system_timer.ts";
import type { Timer } from "../../core/_timer.ts";
import type { Child, ChildEvents } from "./_child.ts";
import type { Packet } from "./_codec.ts";
import type { IsolatedCall } from "./_isolated_call.ts";

/** Starts a child that loads `specifier`. */
export type Spawn = (specifier: string, events: ChildEvents) => Child;

/** What a {@linkcode Worker} tells its pool, never synchronously. */
export interface WorkerEvents {
  onMessage(worker: Worker, packet: Packet): void;
  onExit(worker: Worker, how: string): void;
  onStartTimeout(worker: Worker): void;
}

/** One process of a pool, from its start until it is gone. */
export class Worker {
  phase: "starting" | "idle" | "busy" | "dying" = "starting";
  /** The call that it is running. */
  call: IsolatedCall | undefined;
  readonly child: Child;
  readonly gone: Promise<void>;
  readonly #events: WorkerEvents;
  readonly #startedAt = platformNow();
  #startTimeout = Infinity;
  #timer: Timer | undefined;

  constructor(spawn: Spawn, specifier: string, events: WorkerEvents) {
    let markGone: () => void;
    this.#events = events;
    this.gone = new NativePromise((resolve) => markGone = resolve);
    this.child = spawn(specifier, {
      onMessage: (packet) => events.onMessage(this, packet),
      onExit: (how) => {
        this.#timer?.cancel();
        events.onExit(this, how);
        markGone();
      },
    });
  }

  /** Limits the whole start to `ms`, unless it has a shorter limit already. */
  limitStart(ms: number): void {
    if (ms >= this.#startTimeout) return;
    this.#startTimeout = ms;
    this.#timer?.cancel();
    const left = Math.max(0, this.#startedAt + ms - platformNow());
    const onTimeout = () => this.#events.onStartTimeout(this);
    this.#timer = new SystemTimer(onTimeout, left, false);
  }

  /** Makes it free for a call. */
  markIdle(): void {
    this.#enter("idle");
    this.child.keepAlive(false);
  }

  /** Kills it. The parent stays alive until it is gone. */
  kill(): void {
    if (this.phase === "dying") return;
    this.#enter("dying");
    this.child.keepAlive(true);
    this.child.kill();
  }

  #enter(phase: "idle" | "dying"): void {
    this.#timer?.cancel();
    this.#timer = undefined;
    this.phase = phase;
    this.call = undefined;
  }
}
