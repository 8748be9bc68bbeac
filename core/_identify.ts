/**
 * Names an error class, and makes `instanceof` accept the same class of any
 * other copy of the library. A user's subclass keeps the ordinary test.
 */
export function identify(
  type: { prototype: Error },
  kind: string,
  name = kind,
): void {
  const brand = Symbol.for(`@belay/concurrent/${kind}`);
  // On the prototype, the name also heads the stack trace.
  type.prototype.name = name;
  Object.defineProperty(type.prototype, brand, { value: true });
  Object.defineProperty(type, Symbol.hasInstance, {
    value(this: typeof type, value: unknown): boolean {
      return this === type
        ? brand in Object(value)
        : Object.prototype.isPrototypeOf.call(this.prototype, value as object);
    },
  });
}
