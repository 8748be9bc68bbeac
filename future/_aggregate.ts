import {
  type AbstractFuture,
  cancelThenable,
  copyOutcome,
  describe,
  isDone,
  type Listener,
  newFuture,
  observe,
  type OwnFuture,
  passCancel,
  type Producer,
  stopListening,
  whenDone,
} from "./engine/mod.ts";

/** Describes the first few of `inputs` that are pending. */
export function describeInputs(
  label: string,
  inputs: Iterable<OwnFuture>,
): string {
  const parts: string[] = [];
  for (const input of inputs) {
    if (isDone(input)) continue;
    if (parts.push(parts.length < 5 ? describe(input) : "…") > 5) break;
  }
  return `${label}(${parts.join(", ")})`;
}

/** How a future is made from many inputs. */
export interface Rules {
  /** Names the combinator in descriptions. */
  label: string;
  /** Whether the outcome of `input` becomes the output's at once. */
  isDecisive?(input: OwnFuture): boolean;
  /** Whether such an outcome cancels the other inputs. */
  cancelsRest?: boolean;
  /** Called when all inputs are done and none was decisive. */
  onAll(output: OwnFuture, inputs: OwnFuture[]): void;
}

/** How many inputs a description looks through, so that its time is bounded. */
const MAX_SCANNED = 1000;

class Aggregate<T> implements Producer {
  readonly output: AbstractFuture<T> = newFuture(this);
  readonly #label: string;
  /** These three are dropped once all inputs are done. */
  #rules: Rules | undefined;
  #inputs: OwnFuture[];
  #listeners: Listener[];
  #remaining: number;
  #decided = false;
  /** The inputs before this one are done. */
  #firstPending = 0;

  constructor(inputs: OwnFuture[], rules: Rules) {
    this.#label = rules.label;
    this.#rules = rules;
    this.#inputs = inputs;
    this.#listeners = new Array(inputs.length);
    this.#remaining = inputs.length;
  }

  start(): void {
    const [inputs, listeners] = [this.#inputs, this.#listeners];
    if (inputs.length === 0) return this.#finish();
    const onInput = (input: OwnFuture) => this.#onInput(input);
    for (let i = 0; i < inputs.length; i++) {
      observe(inputs[i]!);
      listeners[i] = whenDone(inputs[i]!, onInput);
    }
    whenDone(this.output, () => this.#letGo());
  }

  describe(): string {
    const inputs = this.#inputs;
    let first = this.#firstPending;
    while (inputs[first] && isDone(inputs[first]!)) first++;
    this.#firstPending = first;
    const text = describeInputs(
      this.#label,
      inputs.slice(first, first + MAX_SCANNED),
    );
    const isPartial = inputs.length > first + MAX_SCANNED &&
      !text.endsWith("…)");
    return isPartial ? `${text.slice(0, -1)}, …)` : text;
  }

  #onInput(input: OwnFuture): void {
    if (isDone(this.output)) return;
    if (this.#rules!.isDecisive?.(input)) {
      this.#decided = true;
      copyOutcome(this.output, input);
    } else if (--this.#remaining === 0) this.#finish();
  }

  #finish(): void {
    const [rules, inputs] = [this.#rules!, this.#inputs];
    this.#rules = undefined;
    this.#inputs = [];
    this.#listeners = [];
    rules.onAll(this.output, inputs);
  }

  #letGo(): void {
    const inputs = this.#inputs;
    inputs.forEach((input, i) => stopListening(input, this.#listeners[i]!));
    for (const input of inputs) {
      // A cancellation that came from one input must not spread to the others.
      if (!this.#decided) passCancel(this.output, input);
      else if (this.#rules!.cancelsRest) cancelThenable(input, true);
    }
  }
}

/**
 * A future made from many inputs. Cancelling it cancels them all, and once it
 * is done for any reason it stops listening to them.
 */
export function aggregate<T>(
  inputs: OwnFuture[],
  rules: Rules,
): AbstractFuture<T> {
  const made = new Aggregate<T>(inputs, rules);
  made.start();
  return made.output;
}
