import {
  type AbstractFuture,
  cancelThenable,
  copyOutcome,
  describe,
  hasSucceeded,
  isDone,
  type Listener,
  newFuture,
  observe,
  type OwnFuture,
  passCancel,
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

/** Whether a finished input has failed or was cancelled. */
export function isUnsuccessful(input: OwnFuture): boolean {
  return !hasSucceeded(input);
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

/**
 * A future made from many inputs. Cancelling the future cancels every input.
 * Once the future is done, it stops listening to the inputs.
 */
export function aggregate<T>(
  inputs: OwnFuture[],
  rules: Rules,
): AbstractFuture<T> {
  const { label, isDecisive, cancelsRest } = rules;
  const output = newFuture<T>({
    describe: () => describeInputs(label, inputs),
  });
  let listeners = new Array<Listener>(inputs.length);
  let onAll: Rules["onAll"] | undefined = rules.onAll;
  let remaining = inputs.length;
  let decided = false;

  // The output may stay pending for a long time, so drop what it no longer
  // needs.
  function finish(): void {
    const all = inputs;
    const action = onAll!;
    inputs = [];
    listeners = [];
    onAll = undefined;
    action(output, all);
  }

  function onInput(input: OwnFuture): void {
    if (isDone(output)) return;
    if (isDecisive?.(input)) {
      decided = true;
      copyOutcome(output, input);
    } else if (--remaining === 0) finish();
  }

  if (remaining === 0) finish();
  for (let i = 0; i < inputs.length; i++) {
    observe(inputs[i]!);
    listeners[i] = whenDone(inputs[i]!, onInput);
  }
  whenDone(output, () => {
    inputs.forEach((input, i) => stopListening(input, listeners[i]!));
    for (const input of inputs) {
      // A cancellation that came from one input must not spread to the others.
      if (!decided) passCancel(output, input);
      else if (cancelsRest) cancelThenable(input, true);
    }
  });
  return output;
}
