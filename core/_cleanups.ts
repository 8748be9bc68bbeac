import { keepContext } from "./_async_context.ts";
import { checkFunction } from "./_check.ts";
import { nameOf } from "./_show.ts";
import { notify } from "./error_handler.ts";

/** The clean-ups that a service or a scope has deferred. */
export class Cleanups {
  /** Gone once they have all run. */
  #stack: [name: string, cleanup: () => unknown][] | undefined = [];
  /** The name of the one that is running. */
  current: string | undefined;

  /** Adds a clean-up. After the end, it runs at once. */
  add(cleanup: () => unknown): void {
    checkFunction("cleanup", cleanup);
    if (!this.#stack) return notify(cleanup, undefined);
    this.#stack.push([nameOf(cleanup), keepContext(cleanup)]);
  }

  /** Ends at once, if there is nothing to run. Returns whether it did. */
  skipIfEmpty(): boolean {
    if (this.#stack?.length === 0) this.#stack = undefined;
    return !this.#stack;
  }

  /** Awaits each in turn, last in, first out, whatever the others throw. */
  async run(onError: (error: unknown) => void): Promise<void> {
    while (!this.skipIfEmpty()) {
      const [name, cleanup] = this.#stack!.pop()!;
      this.current = name;
      try {
        await cleanup();
      } catch (error) {
        onError(error);
      }
    }
  }
}
