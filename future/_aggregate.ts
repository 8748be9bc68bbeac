import { describe } from "./_describe.ts";
import { whenDone } from "./_listen.ts";
import { cancelThenable, copyOutcome, passCancel } from "./_settle.ts";
import {
  FLAGS,
  isDone,
  type Listener,
  observe,
  type State,
  unlink,
} from "./_state.ts";
import { Wait } from "./abstract_future.ts";
import type { ListenableFuture } from "./future.ts";

/** Describes the first few of `inputs` that are pending, in bounded time. */
export function describeInputs(label: string, inputs: State[]): () => string {
  let start = 0;
  return () => {
    while (inputs[start] && isDone(inputs[start]!)) start++;
    const pending = inputs.slice(start, start + 1000).filter((input) =>
      !isDone(input)
    );
    const parts = pending.slice(0, 5).map(describe);
    if (pending.length > 5 || inputs.length > start + 1000) parts.push("…");
    return `${label}(${parts.join(", ")})`;
  };
}

/**
 * A future made from many inputs. Cancelling it cancels them all, and once it
 * is done for any reason it stops listening to them.
 *
 * @param label Names the combinator in descriptions.
 * @param inputs What it waits for.
 * @param decisive The outcomes of an input that become its own at once.
 * @param cancelsRest Whether such an outcome cancels the other inputs.
 * @param onAll Called when all inputs are done and none was decisive.
 */
export function aggregate<T>(
  label: string,
  inputs: State[],
  decisive: number,
  cancelsRest: boolean,
  onAll: (output: State) => void,
): ListenableFuture<T> {
  const output = new Wait<T>(describeInputs(label, inputs));
  let remaining = inputs.length;
  let decided = false;

  function onInput(input: State): void {
    if (isDone(output)) return;
    decided = (input[FLAGS] & decisive) !== 0;
    if (decided) copyOutcome(output, input);
    else if (--remaining === 0) onAll(output);
  }

  if (remaining === 0) onAll(output);
  const listeners = new Array<Listener>(inputs.length);
  for (let i = 0; i < inputs.length; i++) {
    observe(inputs[i]!);
    listeners[i] = whenDone(inputs[i]!, onInput);
  }
  whenDone(output, () => {
    if (remaining === 0) return;
    inputs.forEach((input, i) => unlink(input, listeners[i]!));
    for (const input of inputs) {
      // A cancellation that came from one input must not spread to the others.
      if (!decided) passCancel(output, input);
      else if (cancelsRest) cancelThenable(input, true);
    }
  });
  return output;
}
