import {
  type AsyncContext,
  captureContext,
  runInContext,
} from "../../core/_async_context.ts";
import { checkExecutor, checkFunction } from "../../core/_check.ts";
import { nameOf } from "../../core/_show.ts";
import { DIRECT, type Executor } from "../../core/executor.ts";
import { withTarget } from "./_describe.ts";
import { CANCELLED, DONE, FULFILLED, INTERRUPTED, OBSERVED } from "./_flags.ts";
import { toInput } from "./_input.ts";
import { subscribe } from "./_listen.ts";
import { execute } from "./_run.ts";
import {
  copyOutcome,
  fail,
  follow,
  passCancel,
  resolve,
  settle,
  type Thenable,
  thenOf,
} from "./_settle.ts";
import {
  DESCRIBE,
  isDone,
  type Listener,
  NOTIFY,
  observe,
  reasonOf,
  RUN_HOOKS,
  type State,
  unlink,
} from "./_state.ts";
import * as keys from "./_state.ts";
import { AbstractFuture } from "./abstract_future.ts";
import type { ListenableFuture } from "../future.ts";

// V8 reloads an imported binding at each use, but folds a local one into the code.
const FLAGS: typeof keys.FLAGS = keys.FLAGS;
const SLOT: typeof keys.SLOT = keys.SLOT;
const FIRST: typeof keys.FIRST = keys.FIRST;
const PREV: typeof keys.PREV = keys.PREV;
const NEXT: typeof keys.NEXT = keys.NEXT;

type Fn = (...args: never[]) => unknown;

/** Settles `step` from `input`, which is done, by way of `fn`. It may throw. */
export type Apply = (step: State, input: State, fn: Fn) => void;

/** How a step works, unless it is a `transform` on the direct executor. */
interface Plan {
  readonly apply: Apply;
  readonly executor: Executor;
}

/**
 * A future made by applying a function to the outcome of one input. It is its
 * own node in the input's list of listeners, so a step is a single object.
 *
 * It inherits from `AbstractFuture` without `extends`: V8 cannot inline a
 * constructor that many classes share, and that made a step three times as
 * costly to build. The call around it lets a bundler drop it where it is unused,
 * which its static block and computed keys would prevent.
 */
const Step = /* @__PURE__ */ (() =>
  class Step implements State, Listener {
    declare [FLAGS]: number;
    declare [SLOT]: unknown;
    declare [FIRST]: Listener | undefined;
    declare [PREV]: Listener | undefined;
    declare [NEXT]: Listener | undefined;
    declare cancel: State["cancel"];
    #input: State | undefined;
    #fn: Fn | undefined;
    #plan: Plan | undefined;
    #context: AsyncContext;

    static {
      Object.setPrototypeOf(this.prototype, AbstractFuture.prototype);
    }

    constructor(
      input: State,
      fn: Fn,
      plan: Plan | undefined,
      context: AsyncContext,
    ) {
      this[FLAGS] = 0;
      this[SLOT] =
        this[FIRST] =
        this[PREV] =
        this[NEXT] =
          undefined;
      this.#input = input;
      this.#fn = fn;
      this.#plan = plan;
      this.#context = context;
    }

    [NOTIFY](input: State): void {
      const plan = this.#plan;
      if (isDone(this)) return;
      if (!plan && input[FLAGS] & FULFILLED) Step.#runChain(this, input[SLOT]);
      else if (!plan) copyOutcome(this, input);
      else {
        const run = Step.#run.bind(undefined, this, input);
        execute(this, plan.executor, this.#context, run);
      }
    }

    static #run(step: Step, input: State): void {
      if (isDone(step)) return;
      const fn = step.#fn!;
      const { apply } = step.#plan!;
      step.#input =
        step.#fn =
        step.#plan =
        step.#context =
          undefined;
      try {
        apply(step, input, fn);
      } catch (error) {
        fail(step, error);
      }
    }

    // A plain step is a `transform` on the direct executor. If its only listener
    // is another plain step, no other code needs to hear that it is done. Looping
    // instead of recursing is four times as fast.
    static #runChain(step: Step, value: unknown): void {
      try {
        while (true) {
          const fn = step.#fn!;
          const context = step.#context;
          step.#input = step.#fn = step.#context = undefined;
          value = runInContext(context, fn, value as never);
          const then = thenOf(value);
          if (then) {
            // A query builder's `then` is what starts its work.
            const thenable = value as Thenable;
            return runInContext(
              context,
              follow.bind(null, step, thenable),
              then,
            );
          }

          const next = step[FIRST];
          const alone = next && #plan in next && !next.#plan && !next[NEXT];
          if (!alone || (step[FLAGS] | next[FLAGS]) & DONE) break;
          step[FLAGS] |= FULFILLED;
          step[SLOT] = value;
          step[FIRST] = next[PREV] = undefined;
          step = next;
        }
        settle(step, FULFILLED, value);
      } catch (error) {
        fail(step, error);
      }
    }

    [RUN_HOOKS](): void {
      Step.#letGo(this);
    }

    // Cancels the steps before this one in a loop, as long as they have no other
    // listener. Like `#runChain`, this avoids recursion.
    static #letGo(step: Step): void {
      const cancelled = step[FLAGS] & (CANCELLED | INTERRUPTED);
      while (step.#input) {
        const input: State = step.#input;
        step.#input =
          step.#fn =
          step.#plan =
          step.#context =
            undefined;
        unlink(input, step);
        if (
          !cancelled || !(#input in input) || !input.#input || input[FIRST] ||
          isDone(input)
        ) return passCancel(step, input);
        input[FLAGS] |= cancelled;
        input[SLOT] = reasonOf(step);
        step = input;
      }
    }

    [DESCRIBE](): string | undefined {
      return this.#input && withTarget(nameOf(this.#fn!), this.#input);
    }
  })();

function applyPlainly(step: State, input: State, fn: Fn): void {
  if (input[FLAGS] & FULFILLED) resolve(step, fn(input[SLOT] as never));
  else copyOutcome(step, input);
}

/** Checks the arguments and makes a step. Without `apply`, it is a `transform`. */
export function createStep<T>(
  input: PromiseLike<unknown>,
  fn: Fn,
  executor: Executor | undefined,
  apply?: Apply,
): ListenableFuture<T> {
  checkFunction("fn", fn);
  let plan;
  if (apply || executor !== undefined && executor !== DIRECT) {
    checkExecutor(executor);
    plan = { apply: apply ?? applyPlainly, executor: executor ?? DIRECT };
  }
  // The end of a chain is new and has no listener. Skipping the general route
  // for it, with its five calls to other modules, halves the cost of a step.
  const end = input as unknown as State | undefined;
  if (end?.[FLAGS] === 0 && end[FIRST] === undefined) {
    const step = new Step(end, fn, plan, captureContext());
    end[FLAGS] = OBSERVED;
    return (end[FIRST] = step[PREV] = step) as never;
  }
  const source = toInput("input", input);
  const runsNow = isDone(source) && (!plan || plan.executor === DIRECT);
  const context = runsNow ? undefined : captureContext();
  observe(source);
  return subscribe(source, new Step(source, fn, plan, context)) as never;
}
