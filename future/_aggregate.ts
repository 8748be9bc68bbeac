import { describe } from "./_describe.ts";
import { cancelThenable, consume, passCancel } from "./_settle.ts";
import {
  CANCELLED,
  DONE,
  FLAGS,
  type Listener,
  NEXT,
  NOTIFY,
  observe,
  PREV,
  type State,
  unlink,
} from "./_state.ts";
import { AbstractFuture } from "./abstract_future.ts";

class Watcher implements Listener {
  [PREV]: Listener | undefined;
  [NEXT]: Listener | undefined;
  readonly #owner: Aggregate<unknown>;

  constructor(owner: Aggregate<unknown>) {
    this.#owner = owner;
  }

  [NOTIFY](input: State): void {
    this.#owner.inputDone(input);
  }
}

/** Describes the first few of `inputs` that are pending, from `start` on. */
export function describeInputs(inputs: readonly State[], start = 0): string {
  const pending = inputs.slice(start, start + 1000)
    .filter((input) => !(input[FLAGS] & DONE));
  const parts = pending.slice(0, 5).map(describe);
  if (pending.length > 5 || inputs.length > start + 1000) parts.push("…");
  return parts.join(", ");
}

/**
 * A future made from many inputs. Cancelling it cancels them all, and once it
 * is done for any reason it stops listening to them.
 */
export abstract class Aggregate<T> extends AbstractFuture<T> {
  readonly #label: string;
  #inputs: readonly State[] = [];
  #watchers: Watcher[] = [];
  #remaining = 0;
  /** All inputs before this index are known to be done. */
  #firstPending = 0;
  #fromInput = false;

  /** `label` names the combinator in descriptions. */
  constructor(label: string) {
    super();
    this.#label = label;
  }

  /** Called with each input as it is done. It may settle this future. */
  protected abstract onEach(input: State): void;

  /** Called when all inputs are done, if this future is still pending. */
  protected abstract onAll(inputs: readonly State[]): void;

  /** Whether an early outcome of its own cancels the inputs still pending. */
  protected abstract cancelsRest(): boolean;

  /** Waits for `inputs`. */
  start(inputs: readonly State[]): this {
    const watchers = this.#watchers;
    this.#inputs = inputs;
    this.#remaining = inputs.length;
    if (inputs.length === 0) this.onAll(inputs);
    for (const input of inputs) {
      if (this[FLAGS] & DONE) {
        observe(input);
      } else {
        const watcher = new Watcher(this);
        watchers.push(watcher);
        consume(input, watcher);
      }
    }
    return this;
  }

  /** Takes note that `input` is done. */
  inputDone(input: State): void {
    if (this[FLAGS] & DONE) return;
    this.#remaining--;
    this.#fromInput = true;
    this.onEach(input);
    if (this[FLAGS] & DONE) return;
    this.#fromInput = false;
    if (this.#remaining === 0) this.onAll(this.#inputs);
  }

  protected override afterDone(): void {
    const inputs = this.#inputs;
    const watchers = this.#watchers;
    this.#inputs = this.#watchers = [];
    if (this.#remaining === 0) return;
    watchers.forEach((watcher, i) => unlink(inputs[i]!, watcher));
    // A cancellation that came from one input must not spread to the others.
    if (this[FLAGS] & CANCELLED && !this.#fromInput) {
      for (const input of inputs) passCancel(this, input);
    } else if (this.cancelsRest()) {
      for (const input of inputs) cancelThenable(input, true, undefined);
    }
  }

  protected override pendingToString(): string {
    const inputs = this.#inputs;
    while ((inputs[this.#firstPending]?.[FLAGS] ?? 0) & DONE) {
      this.#firstPending++;
    }
    return `${this.#label}(${describeInputs(inputs, this.#firstPending)})`;
  }
}
