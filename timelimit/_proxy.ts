// deno-lint-ignore ban-types
type Method = Function;

type Members = Record<PropertyKey, unknown>;

/** Makes one limited call of `method`, which is called `name`. */
export type Invoke = (
  method: Method,
  self: unknown,
  args: unknown[],
  name: string,
) => unknown;

/** A view of `target` whose methods go through `invoke`. */
export function createProxy(target: object, invoke: Invoke): object {
  const wrappers = new Map<PropertyKey, [Method, Method]>();

  function get(_: object, key: string | symbol): unknown {
    const value = key === "then" ? undefined : (target as Members)[key];
    if (typeof value !== "function" || key === "constructor") return value;
    // Methods run on the target itself: it may have internal slots.
    if (typeof key === "symbol" || key in {}) return value.bind(target);
    // `call`, `apply` and `bind` should act on the view, not on the target.
    if (value === (Function as unknown as Members)[key]) return value;
    if (wrappers.get(key)?.[0] !== value) {
      const wrapper = (...args: unknown[]) => invoke(value, target, args, key);
      wrappers.set(key, [value, wrapper]);
    }
    return wrappers.get(key)![1];
  }

  // A `Proxy` must return a frozen target's own values, and so could not wrap
  // its methods. This proxy therefore has a blank object as its target.
  return new Proxy(typeof target === "function" ? () => {} : {}, {
    get,
    apply: (_, self, args) =>
      invoke(target as Method, self, args, (target as Method).name),
    set: (_, key, value) => Reflect.set(target, key, value),
    has: (_, key) => key in target,
    deleteProperty: (_, key) => Reflect.deleteProperty(target, key),
    defineProperty: (_, key, property) =>
      Reflect.defineProperty(target, key, property),
    ownKeys: () => Reflect.ownKeys(target),
    getPrototypeOf: () => Reflect.getPrototypeOf(target),
    getOwnPropertyDescriptor(_, key) {
      const property = Reflect.getOwnPropertyDescriptor(target, key);
      return property && { ...property, configurable: true };
    },
  });
}
