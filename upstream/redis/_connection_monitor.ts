// Decides which of a store's keys may send to Redis, and finds out when Redis is back.
//
// - A key is offline while Redis is unreachable, or while its own last command has failed.
// - Redis is unreachable when the commands of several keys fail in a row, or when a full window
//   times out. Any reply means that it is back.
// - A single timeout may be that of one node, and by default it affects only its own key. With
//   a `fallbackShare` it makes Redis suspect: every key goes offline, and probes for itself at
//   once. A key can then use its share without first waiting out a timeout of its own.
// - Apart from that, offline keys send nothing themselves. The monitor sends one probe at a
//   time, for the key that has failed least, and each probe that succeeds earns two more.
// - All other keys take turns at the transport's window.
//
// The monitor has no timer. The keys that need Redis call `requestProbe` now and then, so
// probes stop when no call is left, and no caller depends on another's timer.

import { Heap, type HeapEntry } from "../../core/_heap.ts";
import { type Link, LinkedList } from "../../core/_linked_list.ts";
import type { QuotaHost } from "../quotas/mod.ts";
import { isRecent } from "./_is_recent.ts";
import { OutageReporter, type Subject } from "./_outage_reporter.ts";
import type { Request } from "./_protocol.ts";
import type { CommandListener, Transport } from "./_transport.ts";

/** How long after a failure Redis is tried again, in milliseconds. */
const PROBE_DELAY = 250;

/** A probe holds up the next for at most this many ms, which is as long as with the default timeout. */
const MAX_PROBE_WAIT = 1000 + PROBE_DELAY;

/** For how many ms a failure, or a key's need of Redis, says anything about the present. */
const STALE_AFTER = 2000;

/** This many keys that fail in a row are an outage. Fewer may be those of one dead node. */
const FAILURES_IN_A_ROW = 8;

/**
 * Used to pick a key to probe. The fractional parts of its multiples spread evenly from
 * 0 to 1, so the picks cover the queue with no random numbers.
 */
const GOLDEN_RATIO = (1 + Math.sqrt(5)) / 2;

const NO_COOLDOWN = { start: 0, ms: 0 };

/** What the monitor knows of one upstream, or of one of its keys. */
export class KeyState implements HeapEntry {
  readonly subject: Subject;
  readonly host: QuotaHost;
  /** Has the key send a probe, through `ConnectionMonitor.send`. */
  readonly probe: () => void;
  /**
   * How many of its commands have failed in a row. It counts no further than 2, so that the keys
   * that keep failing tie in `inProbeOrder`, and take turns however long each has been failing.
   */
  failures = 0;
  /** The number of its newest command. */
  lastSent = 0;
  heapIndex = -1;
  /** The number of its newest command that has had a reply. */
  lastReplied = 0;
  failedAt = -Infinity;
  /** When it last called `requestProbe`. */
  neededAt = -Infinity;
  isReported = false;
  /** Its place among the keys that wait, if it has had one. */
  place: Link<KeyState> | undefined;

  constructor(subject: Subject, host: QuotaHost, probe: () => void) {
    this.subject = subject;
    this.host = host;
    this.probe = probe;
  }

  needsRedis(now: number): boolean {
    return isRecent(this.neededAt, STALE_AFTER, now);
  }

  /** When the key may be forgotten. One that has failed is kept, or each of its calls would try Redis. */
  get evictableAt(): number {
    if (this.failures === 0) return -Infinity;
    return Math.max(this.failedAt, this.neededAt) + STALE_AFTER;
  }
}

/** The key that has failed least probes first, and keys that are equal in that take turns. */
function inProbeOrder(a: KeyState, b: KeyState): number {
  return a.failures - b.failures || a.lastSent - b.lastSent;
}

/** A store's way to Redis, which all of its upstreams and keys share. */
export class ConnectionMonitor {
  readonly transport: Transport;
  readonly #reporter = new OutageReporter();
  /**
   * The keys that have not failed, and wait for room or for Redis to come back. A `Set`
   * would not do, since V8 passes over all its deleted entries to find the first.
   */
  readonly #waiting = new LinkedList<KeyState>();
  /** The keys that have failed, and wait for a probe of their own. */
  readonly #failed = new Heap(inProbeOrder);
  readonly #hasShare: boolean;
  #redis: "up" | "suspect" | "unreachable" = "up";
  #failuresInARow = 0;
  #failedAt = -Infinity;
  /** The span in which no probe is due. */
  #cooldown = NO_COOLDOWN;
  /** Commands are numbered. These are the newest, and the newest that had a reply. */
  #lastSent = 0;
  #lastReplied = 0;

  constructor(transport: Transport, hasShare: boolean) {
    this.transport = transport;
    this.#hasShare = hasShare;
  }

  isOffline(key: KeyState): boolean {
    return this.#redis !== "up" || key.failures > 0;
  }

  /** Whether the last failure is so old that Redis may well be back. */
  isFailureOld(now: number): boolean {
    return !isRecent(this.#failedAt, STALE_AFTER, now);
  }

  /** Whether a key that is not offline may ask now. If not, it is woken when it may. */
  admit(key: KeyState, now: number): boolean {
    const hasRoom = this.transport.window.hasRoom(now);
    if (!hasRoom) this.#addWaiting(key);
    return hasRoom;
  }

  /**
   * A key that is offline needs Redis. This sends a probe, if one is due.
   *
   * @returns After how many ms to call it again, if the need lasts.
   */
  requestProbe(key: KeyState, now: number): number {
    key.neededAt = now;
    if (key.failures === 0) this.#addWaiting(key);
    else if (key.heapIndex < 0) this.#failed.add(key);
    const isHealthyAndIdle = key.failures === 0 &&
      key.lastReplied === key.lastSent;
    if (
      this.#redis === "suspect" && isHealthyAndIdle &&
      this.transport.window.hasRoom(now)
    ) this.#probe(key, now);
    const { start, ms } = this.#cooldown;
    const dueAt = isRecent(start, ms, now) ? start + ms : this.#probeNext(now);
    return Math.min(dueAt - now, PROBE_DELAY);
  }

  /** Tells the error handler why `key` is offline, unless it has been told. */
  report(key: KeyState, consequence: string, now: number): void {
    key.isReported ||= this.#reporter.report(key.subject, consequence, now);
  }

  /** Sends `request`, which is a probe if its key is offline. The key is woken afterwards. */
  send(key: KeyState, request: Request, listener: CommandListener): void {
    const { host, subject } = key;
    const isProbe = this.isOffline(key);
    const sentAt = host.now();
    const number = key.lastSent = ++this.#lastSent;
    this.transport.run(subject.redisKey, request, host, {
      onReply: (reply) => {
        const now = host.now();
        // A probe may have waited in the client's queue, and says nothing of the network.
        if (!isProbe) this.transport.measure(now - sentAt);
        this.#onReply(key, number, now);
        listener.onReply(reply);
        if (isProbe) this.#onProbeReply(now);
        this.#wakeAfter(key, now);
      },
      onFailure: (error, isTimeout) => {
        const now = host.now();
        const before = this.#redis;
        const wasFailureOld = this.isFailureOld(now);
        if (isProbe) this.#cooldown = { start: now, ms: PROBE_DELAY };
        // A failure counts against Redis once for each key, and only if no later command has had
        // a reply. It counts against its key unless a later command of that key has had one.
        if (number > this.#lastReplied && key.failures === 0) {
          this.#countFailure(isTimeout, now);
        }
        if (number > key.lastReplied) this.#takeOffline(key, error, now);
        listener.onFailure(error, isTimeout);
        // Offline keys were waiting for a probe while the last failure was old, or for a reply while
        // Redis seemed up. They must now start their fallbacks, and apply `maxQueued`.
        if (wasFailureOld || this.#redis !== before) this.#wakeAllOffline();
        this.#wakeAfter(key, now);
      },
      onLateReply: (reply) => {
        listener.onLateReply(reply);
        host.wake();
      },
    });
  }

  #onReply(key: KeyState, number: number, now: number): void {
    if (this.#redis === "unreachable") this.transport.window.narrow(now);
    this.#lastReplied = Math.max(this.#lastReplied, number);
    this.#redis = "up";
    this.#failuresInARow = 0;
    this.#reporter.onSuccess();
    this.#failed.remove(key);
    key.lastReplied = Math.max(key.lastReplied, number);
    key.failures = 0;
    key.isReported = false;
  }

  #countFailure(isTimeout: boolean, now: number): void {
    if (this.#redis === "unreachable") return;
    // The failed command has just left the window. So if there is no room for two
    // commands now, the window was full when the command failed.
    const isStalled = isTimeout && !this.transport.window.hasRoom(now, 2);
    if (isStalled || ++this.#failuresInARow >= FAILURES_IN_A_ROW) {
      this.#redis = "unreachable";
    } else if (isTimeout && this.#hasShare) this.#redis = "suspect";
    if (this.#redis !== "up") this.#cooldown = { start: now, ms: PROBE_DELAY };
  }

  #takeOffline(key: KeyState, error: unknown, now: number): void {
    this.#reporter.onFailure(error, key.subject);
    key.place?.remove();
    this.#failed.remove(key);
    key.failures = Math.min(key.failures + 1, 2);
    key.failedAt = this.#failedAt = now;
  }

  // Probes.

  #onProbeReply(now: number): void {
    this.#cooldown = NO_COOLDOWN;
    // The first takes the place in the window that this probe has just left.
    this.#probeNext(now);
    if (this.transport.window.hasRoom(now)) this.#probeNext(now);
  }

  /** Sends a probe if a key is ready for one, and gives when the next is due. */
  #probeNext(now: number): number {
    const key = this.#pickUnfailed(now) ?? this.#pickFailed(now);
    if (key && isRecent(key.failedAt, PROBE_DELAY, now)) {
      return key.failedAt + PROBE_DELAY;
    }
    if (key) this.#probe(key, now);
    return now + PROBE_DELAY;
  }

  #probe(key: KeyState, now: number): void {
    key.place?.remove();
    this.#failed.remove(key);
    this.#cooldown = { start: now, ms: MAX_PROBE_WAIT };
    key.probe();
  }

  /** Picks from all over the queue, since a long run of keys may be on one dead node. */
  #pickUnfailed(now: number): KeyState | undefined {
    if (this.#redis === "up") return undefined;
    // This is linear, but runs once for each probe, and every waiting key already calls `requestProbe` that often.
    for (const key of [...this.#waiting]) {
      if (!key.needsRedis(now)) key.place!.remove();
    }
    const fraction = this.#lastSent * GOLDEN_RATIO % 1;
    return [...this.#waiting][Math.floor(fraction * this.#waiting.size)];
  }

  #pickFailed(now: number): KeyState | undefined {
    for (let key; (key = this.#failed.first); this.#failed.remove(key)) {
      if (key.needsRedis(now)) return key;
    }
  }

  // Waking.

  #addWaiting(key: KeyState): void {
    if (!key.place?.list) key.place = this.#waiting.push(key);
  }

  /** A command of `key` has left the window. The keys that were waiting go first. */
  #wakeAfter(key: KeyState, now: number): void {
    for (let first; (first = this.#waiting.first);) {
      if (this.#redis !== "up" || !this.transport.window.hasRoom(now)) break;
      first.remove();
      first.value.host.wake();
    }
    key.host.wake();
  }

  #wakeAllOffline(): void {
    const waiting = this.#redis === "up" ? [] : this.#waiting;
    for (const { host } of [...waiting, ...this.#failed]) host.wake();
  }
}
