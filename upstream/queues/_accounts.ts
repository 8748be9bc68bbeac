import { Heap, type HeapEntry } from "../../core/_heap.ts";
import { Account } from "./_account.ts";
import type { GateView } from "./_account_state.ts";

/** An account that is kept, with what decides when it can be forgotten. */
class Kept implements HeapEntry {
  readonly account: Account;
  /** How many users have retained it, and not released it yet. */
  users = 0;
  /** While it has no user, the time at which to check whether it can be forgotten. */
  checkAt = 0;
  heapIndex = -1;

  constructor(account: Account) {
    this.account = account;
  }
}

/**
 * An upstream's accounts, by key. An account is forgotten once it has no user and a
 * new one would behave the same. Later calls see to that, so it needs no timer.
 */
export class Accounts {
  /** The account of the calls that have no key. It is never forgotten. */
  readonly main: Account;
  readonly #gate: GateView;
  readonly #byKey = new Map<string, Kept>();
  readonly #unused = new Heap<Kept>((a, b) => a.checkAt - b.checkAt);
  #made = 0;

  constructor(gate: GateView) {
    this.#gate = gate;
    this.main = new Account(undefined, 0, gate);
  }

  /** The account of `key`, if there is one. */
  find(key: string | undefined): Account | undefined {
    return key === undefined ? this.main : this.#byKey.get(key)?.account;
  }

  /** The account of `key`, which is kept until it is released. */
  retain(key: string | undefined): Account {
    if (key === undefined) return this.main;
    let kept = this.#byKey.get(key);
    if (!kept) {
      kept = new Kept(new Account(key, ++this.#made, this.#gate));
      this.#byKey.set(key, kept);
    }
    this.#unused.remove(kept);
    kept.users++;
    return kept.account;
  }

  release({ key }: Account): void {
    if (key === undefined) return;
    const kept = this.#byKey.get(key)!;
    if (--kept.users === 0) this.#forgetOrKeep(kept, kept.account.now());
  }

  /** Forgets the accounts that have become as good as new. */
  sweep(): void {
    if (this.#unused.size > 0) this.#sweepUntil(this.main.now());
  }

  #sweepUntil(now: number): void {
    for (let kept; (kept = this.#unused.first) && kept.checkAt <= now;) {
      this.#unused.remove(kept);
      this.#forgetOrKeep(kept, now);
    }
  }

  #forgetOrKeep(kept: Kept, now: number): void {
    const { account } = kept;
    kept.checkAt = account.evictableAt;
    if (kept.checkAt > now) return this.#unused.add(kept);
    this.#byKey.delete(account.key!);
    account.pause.endIfOver(now);
  }

  /** Forgets all times, since the clock has gone back. */
  startAfresh(): void {
    for (const account of this) account.startAfresh();
    this.#sweepUntil(Infinity);
  }

  *[Symbol.iterator](): Generator<Account> {
    yield this.main;
    for (const { account } of this.#byKey.values()) yield account;
  }
}
