/** Truncates `text` to at most `length` characters. */
export function clip(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length - 1)}…` : text;
}

/** `text` with no line break or control character, clipped to `length`. */
export function oneLine(text: string, length: number): string {
  return clip(text.replace(/[\s\p{Cc}]+/gu, " "), length);
}

/** A function's name, for messages. */
export function nameOf(fn: { readonly name: string }): string {
  return fn.name || "anonymous";
}

/** Gives a wrapper the name by which messages should know it. */
export function withName<F extends object>(name: string, fn: F): F {
  return Object.defineProperty(fn, "name", { value: name });
}

/** A value as text, for messages. It never throws or walks an object graph. */
export function show(value: unknown): string {
  try {
    if (typeof value === "string") return `"${clip(value, 500)}"`;
    if (typeof value === "function") return `function ${nameOf(value)}`;
    if (typeof value !== "object" || !value) return String(value);
    const { name = "Error", message } = value as Error;
    return typeof message === "string"
      ? `${name}: ${message}`
      : `[object ${value.constructor?.name ?? "Object"}]`;
  } catch {
    return "[object]";
  }
}

/** Joins the first `max` of `names`, and counts the rest. */
export function joinNames(names: readonly string[], max: number): string {
  const more = names.length - max;
  return names.slice(0, max).join(", ") + (more > 0 ? ` and ${more} more` : "");
}

/** What `console.log` prints for one of the library's objects. */
export function printObject(
  type: string,
  fields: Record<string, string | number | boolean>,
): string {
  const parts = Object.entries(fields).map(([key, value]) =>
    `${key}: ${value}`
  );
  return `${type} { ${parts.join(", ")} }`;
}
