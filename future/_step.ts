import { checkExecutor, checkFunction } from "../core/_check.ts";
import { nameOf } from "../core/_show.ts";
import { DIRECT, type Executor } from "../core/executor.ts";
import { describe } from "./_describe.ts";
import { toInput } from "./_input.ts";
import { execute } from "./_run.ts";
import { consume, fail, passCancel } from "./_settle.ts";
import {
  DONE,
  FLAGS,
  type Listener,
  NEXT,
  NOTIFY,
  PREV,
  type State,
  unlink,
} from "./_state.ts";
import { AbstractFuture } from "./abstract_future.ts";

/**
 * A future made by applying a function to the outcome of one input. It is its
 * own node in the input's list of listeners, so a step is a single object.
 */
export abstract class Step<T, F extends (...args: never[]) => unknown>
  extends AbstractFuture<T>
  implements Listener {
  [PREV]: Listener | undefined;
  [NEXT]: Listener | undefined;
  #input: State | undefined;
  #fn: F | undefined;
  #executor: Executor | undefined;

  /** Checks the arguments and waits for `input`. */
  start(input: PromiseLike<unknown>, fn: F, executor: Executor = DIRECT): this {
    checkFunction("fn", fn);
    checkExecutor(executor);
    this.#fn = fn;
    this.#executor = executor;
    consume(this.#input = toInput("input", input), this);
    return this;
  }

  /** Settles this future from `input`, which is done. It may throw. */
  protected abstract apply(input: State, fn: F): void;

  [NOTIFY](): void {
    if (this[FLAGS] & DONE) return;
    if (this.#executor === DIRECT) this.run();
    else execute(this, this.#executor!, this.run.bind(this));
  }

  private run(): void {
    const input = this.#input;
    if (input === undefined || this[FLAGS] & DONE) return;
    const fn = this.#fn!;
    this.#input = this.#fn = undefined;
    try {
      this.apply(input, fn);
    } catch (error) {
      fail(this, error);
    }
  }

  protected override afterDone(): void {
    const input = this.#input;
    this.#input = this.#fn = this.#executor = undefined;
    if (input === undefined) return;
    unlink(input, this);
    passCancel(this, input);
  }

  protected override pendingToString(): string | undefined {
    return this.#input && `${nameOf(this.#fn!)} <- ${describe(this.#input)}`;
  }
}
