import {
  type AsyncContext,
  captureContext,
} from "../../core/_async_context.ts";
import { catchRejection, guard } from "../../core/error_handler.ts";
import {
  DIRECT,
  executeInContext,
  type Executor,
} from "../../core/executor.ts";
import { subscribe } from "./_listen.ts";
import {
  isDone,
  type Listener,
  NEXT,
  NOTIFY,
  observe,
  PREV,
  type State,
  unlink,
} from "./_state.ts";

// It is a class because closures would hold three times the memory while the future is pending.
class UserListener implements Listener {
  declare [PREV]: Listener | undefined;
  declare [NEXT]: Listener | undefined;
  /** It is cleared on removal, since its executor may have queued it already. */
  declare fn: (() => void) | undefined;
  declare readonly executor: Executor;
  declare readonly context: AsyncContext;

  constructor(fn: () => void, executor: Executor, context: AsyncContext) {
    this[PREV] = this[NEXT] = undefined;
    this.fn = fn;
    this.executor = executor;
    this.context = context;
  }

  [NOTIFY](future: State): void {
    observe(future);
    const result = executeInContext(this.context, this.executor, () => {
      if (this.fn) guard(this.fn);
    });
    if (result !== undefined) catchRejection(result);
  }
}

/** Runs a user's `fn` on `executor` once `future` is done. Returns what removes it. */
export function addUserListener(
  future: State,
  fn: () => void,
  executor: Executor,
): () => void {
  const runsNow = executor === DIRECT && isDone(future);
  const context = runsNow ? undefined : captureContext();
  const listener = new UserListener(fn, executor, context);
  subscribe(future, listener);
  return () => {
    listener.fn = undefined;
    unlink(future, listener);
  };
}
