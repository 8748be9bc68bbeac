import { REPLACED, unreplaced } from "../core/_real_timers.ts";

/** Any function of the runtime's. */
// deno-lint-ignore no-explicit-any
export type Fn = (this: any, ...args: any[]) => any;

/** Each original's replacement. It is made once, so it is the same in every test. */
const replacements = new WeakMap<Fn, Fn>();

/** Changes to shared objects, which are undone together. */
export class Patches {
  readonly #undoSteps: (() => void)[] = [];

  /**
   * Replaces the function `home[key]`, if there is one, with one that calls `call`.
   * The replacement has the original's name and properties, apart from `extras`.
   */
  wrap(
    home: object | undefined,
    key: string,
    // deno-lint-ignore no-explicit-any
    call: (original: Fn, self: any, args: any[]) => unknown,
    extras?: Record<symbol, unknown>,
  ): void {
    this.replace(home, key, (original) => {
      const wrapper = Object.assign(
        function (this: unknown, ...args: unknown[]) {
          return call(original, this, args);
        },
        extras,
      );
      Object.defineProperties(wrapper, {
        name: { value: original.name },
        length: { value: original.length },
        [REPLACED]: { value: unreplaced(original) },
      });
      return Object.setPrototypeOf(wrapper, original);
    });
  }

  /** Replaces the function `home[key]`, if there is one, with what `make` gives. */
  replace(
    home: object | undefined,
    key: string,
    make: (original: Fn) => Fn,
  ): void {
    const original = home && Reflect.get(home, key);
    if (typeof original !== "function") return;
    let value = replacements.get(original);
    if (!value) {
      value = make(original);
      replacements.set(original, value).set(value, value);
    }
    if (value === original) return;
    const own = Object.getOwnPropertyDescriptor(home, key);
    Reflect.defineProperty(home!, key, {
      value,
      writable: true,
      enumerable: own?.enumerable ?? false,
      configurable: own?.configurable ?? true,
    });
    this.onUndo(() => {
      const current = Object.getOwnPropertyDescriptor(home, key)?.value;
      if (current !== value) return; // Someone else's is there now.
      if (own) Reflect.defineProperty(home!, key, own);
      else Reflect.deleteProperty(home!, key);
    });
  }

  /** Calls `onSet` whenever an object that inherits from `prototype` first gets `key`. */
  watchField<T extends object>(
    prototype: T,
    key: PropertyKey,
    onSet: (object: T) => void,
  ): void {
    const previous = Object.getOwnPropertyDescriptor(prototype, key);
    Object.defineProperty(prototype, key, {
      configurable: true,
      set(this: T, value: unknown) {
        // Another copy of the library may be watching too.
        previous?.set?.call(this, value);
        const field = {
          value,
          writable: true,
          enumerable: true,
          configurable: true,
        };
        onSet(Object.defineProperty(this, key, field));
      },
    });
    this.onUndo(() => {
      if (previous) Object.defineProperty(prototype, key, previous);
      else Reflect.deleteProperty(prototype, key);
    });
  }

  /** Adds a step to {@linkcode undo}. */
  onUndo(step: () => void): void {
    this.#undoSteps.push(step);
  }

  /** Undoes every change, the last one first. */
  undo(): void {
    for (const step of this.#undoSteps.splice(0).reverse()) step();
  }
}
