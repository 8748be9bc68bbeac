// Keeps a store from sending commands that would only time out behind each other.

import { isRecent } from "./_is_recent.ts";

/** The least and the most commands that may await a reply. */
const MIN_SIZE = 100;
const MAX_SIZE = 1000;

/** By how many commands one reply widens or narrows the window. Like the others, it is tuning. */
const STEP = 1 / 3;

/** For how many ms after an outage it stays narrow, since every process is coming back. */
const NARROW_PERIOD = 500;

/** A command that has been sent. */
export interface Sent {
  readonly sentAt: number;
}

/**
 * The commands that may be queued at Redis, and how many of them there may be.
 *
 * A long round trip needs many commands in flight, so the window starts wide.
 * A reply that took over half of the timeout narrows it, and any other widens it again.
 */
export class CongestionWindow {
  readonly #timeout: number;
  /** The oldest comes first. */
  readonly #commands = new Set<Sent>();
  #size = MAX_SIZE;
  #narrowedAt = -Infinity;

  constructor(timeout: number) {
    this.#timeout = timeout;
  }

  /** Whether `count` more commands may be sent. */
  hasRoom(now: number, count = 1): boolean {
    // A command is forgotten once its timeout is long past, in case that timer never fired. On
    // workerd, that happens when its request ends, and the store may outlive the request.
    for (const command of this.#commands) {
      if (isRecent(command.sentAt, 2 * this.#timeout, now)) break;
      this.#commands.delete(command);
    }
    return this.#commands.size + count <= this.#size;
  }

  add(command: Sent): void {
    this.#commands.add(command);
  }

  onFailure(command: Sent): void {
    this.#commands.delete(command);
  }

  onReply(command: Sent, now: number): void {
    if (!this.#commands.has(command)) return;
    const mayWiden = now - command.sentAt <= this.#timeout / 2 &&
      !isRecent(this.#narrowedAt, NARROW_PERIOD, now);
    const size = this.#size + (mayWiden ? STEP : -STEP);
    this.#size = Math.max(MIN_SIZE, Math.min(size, MAX_SIZE));
    // Replies on one connection come in order. So an older command with no reply is on
    // another connection or Cluster node, and no longer counts.
    for (const older of this.#commands) {
      this.#commands.delete(older);
      if (older === command) break;
    }
  }

  /** Redis is back from an outage. */
  narrow(now: number): void {
    this.#size = MIN_SIZE;
    this.#narrowedAt = now;
  }
}
