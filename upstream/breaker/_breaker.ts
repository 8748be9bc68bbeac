// Decides when a server is to blame. It is arithmetic alone, on the times it is
// given, and the manual's table of the breaker follows it rule for rule.

/** Failures are put down to their keys, or their labels, if there are at most so many. */
const FEW = 4;

/** While it is down for others, so many failures do not yet shut a key or a label out. */
const FORGIVEN = 2;

/** What tells one kind of call from another. */
interface Kind {
  readonly key: string | undefined;
  readonly label: string | undefined;
}

/** A call, as the breaker sees it. */
export interface CallView extends Kind {
  /** When an attempt of it first failed. The breaker sets this. */
  failedAt: number | undefined;
  /** How long an attempt that started now would be given. */
  timeLimit(): number;
}

/** An attempt that has started. */
export interface AttemptRecord {
  readonly caller: CallView;
  readonly startedAt: number;
  /** Each change between up and down begins an era, and only the current one counts. */
  era: number;
}

/** What a failure changed. With `"shut out"`, more callers are held back than before. */
export type Effect = "nothing" | "counted" | "shut out";

/** Counts the failures in a row, and holds callers back when there are too many. */
export class Breaker {
  isDown = false;
  readonly #threshold: number;
  readonly #cooldown: number;
  #era = 0;

  // The run of failures, and who had them.
  #failures = 0;
  readonly #keys = new Set<string | undefined>();
  readonly #labels = new Set<string | undefined>();
  /** The longest that any of them was given, if all were cut by their callers' limits. */
  #longestCut = 0;
  /** For a few keys, when their first pause since the last answer ended. */
  readonly #pauseEnds = new Map<string | undefined, number>();

  // What the server has answered.
  #lastAnswer: Kind = { key: undefined, label: undefined };
  #answeredAt = -Infinity;
  #latestAnsweredStart = -Infinity;
  /** How long the slowest answer took, of those in about the last cooldown. */
  #slowest = 0;
  #slowestAt = -Infinity;

  // While it is down.
  #forgiven = 0;
  /** When it first let an attempt past that was no probe. */
  #firstPassAt = Infinity;
  #nextProbe = 0;
  /** Until then, a server that has never answered is down for every label alike. */
  #strictUntil = Infinity;
  #probe: AttemptRecord | undefined;
  /** The probe that failed, until a caller unlike it has had a try as well. */
  #failedProbe:
    | Kind & { cutAfter: number }
    | undefined;

  constructor(threshold: number, cooldown: number) {
    this.#threshold = threshold;
    this.#cooldown = cooldown;
  }

  // Who may go.

  /** Whether it is down for `caller`. It is not, if the failures were all others'. */
  shutsOut(caller: Kind, now: number): boolean {
    return this.isDown && !this.#clearsKey(caller.key) &&
      !this.#clearsLabel(caller.label, now);
  }

  /** Whether to call it down, for one key or else as a whole. */
  looksDown(now: number, key?: string): boolean {
    if (!this.isDown) return false;
    if (key !== undefined && this.#clearsKey(key)) return false;
    if (now - this.#answeredAt >= this.#cooldown) return true;
    return key === undefined
      ? this.shutsOut(this.#lastAnswer, now)
      : !this.#clearsLabel(this.#lastAnswer.label, now);
  }

  /** How long an attempt of `caller` must wait. Zero or less means not at all. */
  waitFor(caller: CallView, now: number): number {
    const mayGo = !this.shutsOut(caller, now) ||
      this.#isUnlikeFailedProbe(caller, now);
    return mayGo ? 0 : this.#nextProbe - now;
  }

  /** Notes that an attempt starts. */
  start(caller: CallView, now: number): AttemptRecord {
    const record = { caller, startedAt: now, era: this.#era };
    if (!this.isDown) return record;
    if (!this.shutsOut(caller, now)) {
      this.#firstPassAt = Math.min(this.#firstPassAt, now);
      return record;
    }
    this.#failedProbe = undefined;
    if (now >= this.#nextProbe) {
      // The cooldown counts from here, so a probe that hangs holds up no other.
      this.#nextProbe = now + this.#cooldown;
      this.#probe = record;
    }
    return record;
  }

  #clearsKey(key: string | undefined): boolean {
    const most = this.#answeredAt === -Infinity ? 1 : FEW;
    return this.#keys.size <= most && !this.#keys.has(key);
  }

  #clearsLabel(label: string | undefined, now: number): boolean {
    const isInVain = now - this.#firstPassAt >= this.#cooldown;
    return now >= this.#strictUntil && !isInVain && this.#labels.size <= FEW &&
      !this.#labels.has(label);
  }

  // Otherwise a busy caller with a fault of its own would spoil every probe.
  #isUnlikeFailedProbe(caller: CallView, now: number): boolean {
    const failed = this.#failedProbe;
    return !!failed && now >= this.#strictUntil &&
      (caller.key !== failed.key || caller.label !== failed.label ||
        caller.timeLimit() > 2 * failed.cutAfter);
  }

  // What attempts find out.

  /** The server has answered. */
  onAnswer(record: AttemptRecord, now: number): void {
    const { caller: { key, label }, startedAt } = record;
    const last = this.#lastAnswer;
    if (key !== last.key || label !== last.label) {
      this.#lastAnswer = { key, label };
    }
    this.#answeredAt = now;
    this.#latestAnsweredStart = Math.max(this.#latestAnsweredStart, startedAt);
    const took = now - startedAt;
    if (took >= this.#slowest || now - this.#slowestAt >= this.#cooldown) {
      this.#slowest = took;
      this.#slowestAt = now;
    }
    if (this.#pauseEnds.size > 0) this.#pauseEnds.clear();
    this.#strictUntil = -Infinity;
    const wereAllHasty = took > this.#longestCut;
    if (this.#failures === 0 || record.era !== this.#era && !wereAllHasty) {
      return;
    }
    this.#failures = this.#longestCut = 0;
    this.#keys.clear();
    this.#labels.clear();
    if (this.isDown) this.#flip();
    record.era = this.#era; // A stream may yet fail.
  }

  /**
   * An attempt has failed.
   *
   * @param cutAfter How long it was given, if its caller's own limit cut it.
   * @param mayGoDown Whether this failure may be the one that takes it down.
   */
  onFailure(
    record: AttemptRecord,
    now: number,
    cutAfter = Infinity,
    mayGoDown = true,
  ): Effect {
    const { caller, caller: { key, label } } = record;
    if (record === this.#probe) {
      this.#failedProbe = { key, label, cutAfter };
      this.#probe = undefined;
    }
    const isBadCall = this.#latestAnsweredStart > (caller.failedAt ??= now);
    const wasHasty = cutAfter < this.#slowest &&
      now - this.#answeredAt < this.#cooldown;
    if (record.era !== this.#era || isBadCall || wasHasty) return "nothing";

    const wasShutOut = this.shutsOut(caller, now);
    if (this.isDown && !wasShutOut && this.#forgiven++ < FORGIVEN) {
      return "nothing";
    }
    this.#failures++;
    this.#longestCut = Math.max(this.#longestCut, cutAfter);
    if (this.#keys.size <= FEW) this.#keys.add(key);
    if (this.#labels.size <= FEW) this.#labels.add(label);
    if (this.isDown) return wasShutOut ? "counted" : "shut out";
    if (this.#failures < this.#threshold || !mayGoDown) return "counted";
    this.#nextProbe = now + this.#cooldown;
    this.#strictUntil = Math.min(this.#strictUntil, now + this.#cooldown / 10);
    this.#flip();
    if (cutAfter !== Infinity) this.#failedProbe = { key, label, cutAfter };
    return "shut out";
  }

  /** Whether a pause that `record` draws is a failure: waiting out the last did not help. */
  isRepeatedPause(record: AttemptRecord): boolean {
    return record.startedAt >= this.#pauseEndOf(record.caller);
  }

  /** The key's own pause, or anyone's once more than a few keys have been paused. */
  #pauseEndOf({ key }: Kind): number {
    const ends = this.#pauseEnds;
    return ends.size > FEW
      ? Math.min(...ends.values())
      : ends.get(key) ?? Infinity;
  }

  /**
   * An attempt has drawn a pause of `ms`.
   *
   * @param othersRun Whether other attempts run, which the server may have accepted.
   */
  onPause(
    record: AttemptRecord,
    now: number,
    ms: number,
    othersRun: boolean,
  ): Effect {
    const { caller, caller: { key } } = record;
    const [ends, earlier] = [this.#pauseEnds, this.#pauseEndOf(caller)];
    if (ends.size <= FEW) ends.set(key, Math.min(earlier, now + ms));
    if (record.startedAt < earlier) return "nothing";
    const mayBeThrottling = ms > 0 && othersRun &&
      now - earlier < this.#cooldown;
    return this.onFailure(record, now, Infinity, !mayBeThrottling);
  }

  #flip(): void {
    this.isDown = !this.isDown;
    this.#era++;
    this.#forgiven = 0;
    this.#firstPassAt = Infinity;
    this.#probe = this.#failedProbe = undefined;
  }
}
