import { checkFunction } from "../core/_check.ts";
import { withName } from "../core/_show.ts";
import type { Task } from "../core/task.ts";
import { immediateFuture } from "./immediate.ts";
import { transform } from "./transform.ts";

// Defined out here, so that its closure does not keep the task alive.
const giving = <T>(result: T) => () => result;

/** A task, of the same name, that waits for `task` and then gives `result`. */
export function thenGive<T>(task: Task<unknown>, result: T): Task<T> {
  checkFunction("task", task);
  const give = giving(result);
  const wrapper: Task<T> = (context) =>
    transform(immediateFuture(task(context)), give);
  return withName(task.name, wrapper);
}
