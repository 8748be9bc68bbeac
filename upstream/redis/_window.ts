// Keeps a store from sending commands that would only time out behind each other.

import { isRecent } from "./_is_recent.ts";

/** So many commands may always await a reply. */
const LEAST = 100;

/** By how many commands one reply widens or narrows the window. */
const STEP = 1 / 3;

/** For how many ms after an outage it stays narrow, since every process is coming back. */
const CAUTION = 500;

/** A command that has been sent. */
export interface Sent {
  readonly sentAt: number;
}

/**
 * The commands that may be queued at Redis, and how many of them there may be.
 *
 * A Redis that is far away needs many commands on their way. So the window widens while
 * replies are about as quick as the quickest, and narrows when they are slower, which
 * shows a queue.
 */
export class Window {
  readonly #timeout: number;
  /** The oldest comes first. */
  readonly #commands = new Set<Sent>();
  #size = LEAST;
  /** The shortest round trip since the window was last empty, in ms. */
  #quickest = Infinity;
  #narrowedAt = -Infinity;

  constructor(timeout: number) {
    this.#timeout = timeout;
  }

  /** Whether `count` more commands may be sent. */
  hasRoom(now: number, count = 1): boolean {
    // On workerd, a command and its timer are both lost when their request ends.
    for (const command of this.#commands) {
      if (isRecent(command.sentAt, 2 * this.#timeout, now)) break;
      this.#commands.delete(command);
    }
    return this.#commands.size + count <= this.#size;
  }

  add(command: Sent): void {
    if (this.#commands.size === 0) this.#quickest = Infinity;
    this.#commands.add(command);
  }

  onFailure(command: Sent): void {
    this.#commands.delete(command);
  }

  onReply(command: Sent, now: number): void {
    if (!this.#commands.has(command)) return;
    const ms = now - command.sentAt;
    this.#quickest = Math.min(this.#quickest, ms);
    const mayWiden = ms <= 2 * this.#quickest &&
      !isRecent(this.#narrowedAt, CAUTION, now);
    const size = this.#size + (mayWiden ? STEP : -STEP);
    // Replies say nothing of a window that is far wider than what is in use.
    this.#size = Math.max(LEAST, Math.min(size, 2 * this.#commands.size));
    // Those that it has overtaken are on another node, and hold up no new command.
    for (const older of this.#commands) {
      this.#commands.delete(older);
      if (older === command) break;
    }
  }

  /** Redis is back from an outage. */
  narrow(now: number): void {
    this.#size = LEAST;
    this.#narrowedAt = now;
  }
}
