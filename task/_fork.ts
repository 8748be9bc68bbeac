import { newContext } from "../core/_task_context.ts";
import { report } from "../core/error_handler.ts";
import { CancellationError } from "../core/errors.ts";
import type { Task } from "../core/task.ts";
import {
  type AbstractFuture,
  fail,
  isDone,
  newFuture,
  observe,
  type Producer,
  reasonOf,
  succeed,
  wasInterrupted,
} from "../future/engine/mod.ts";
import { Job, type Label } from "./_job.ts";
import type { Stop } from "./_stop.ts";

/** A task of a scope, with a future for its outcome. */
export class Fork<T> extends Job implements Producer {
  readonly #future: AbstractFuture<T> = newFuture(this);
  readonly #scope: Job;
  readonly #failFast: boolean;
  #value: unknown;
  /** Whether its own task's failure is what stopped it. */
  #failed = false;

  constructor(label: Label, scope: Job, failFast: boolean) {
    super(label, scope.timing, scope);
    this.#scope = scope;
    this.#failFast = failFast;
  }

  start(task: Task<T>): AbstractFuture<T> {
    if (this.begin()) this.run(task, newContext(this));
    return this.#future;
  }

  describe(): string {
    return `${this}`;
  }

  /** Its future is done, which means cancelled unless this job settled it. */
  onDone(): void {
    const future = this.#future;
    if (this.hasEnded || this.stopped) return;
    if (wasInterrupted(future)) this.abort(reasonOf(future));
    else this.cancelResult(false, reasonOf(future));
  }

  override taskThrew(error: unknown): void {
    const isTaken = !isDone(this.#future);
    this.#failed = isTaken && !this.stopped;
    // After `cancel(false)`, a future that it returned says only that.
    super.taskThrew(error, isTaken || error instanceof CancellationError);
  }

  protected override onValue(value: unknown): void {
    this.#value = value;
  }

  protected override onStop({ reason, error }: Stop): void {
    if (!this.#failed) this.#future.cancel(true, reason);
    else if (this.#failFast) {
      observe(this.#future);
      this.#scope.fail(error);
      fail(this.#future, error);
    }
  }

  protected override onEnd(): void {
    const { stopped } = this;
    if (!stopped) succeed(this.#future, this.#value);
    else if (this.#failed && !this.#failFast) {
      // It may have been cancelled while it waited for the work that it owns.
      if (!fail(this.#future, stopped.error)) report(stopped.error);
    }
    super.onEnd();
  }
}
