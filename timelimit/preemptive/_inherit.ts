// What a child takes over from its parent's flags and environment.

// The child gets the whole environment, except for flags that would stop it or
// make it wait for a debugger.
const NOT_FROM_ENVIRONMENT = /^--(inspect|debug-port|input-type|watch)/;

/** The flags whose names pass `test`, with any values that follow them. */
export function keepFlags(
  flags: readonly string[],
  test: (name: string) => boolean,
): string[] {
  let keeps = false;
  return flags.filter((word) => {
    const [, name] = /^"?(-[^="]*)/.exec(word) ?? [];
    if (name) keeps = test(name.replaceAll("_", "-"));
    return keeps;
  });
}

/** The environment that a child should have. */
export function inheritedEnvironment(
  environment: Record<string, string | undefined>,
): Record<string, string | undefined> {
  const copy = Object.fromEntries(
    Object.entries(environment).filter(([name]) =>
      !name.startsWith("BUN_INSPECT")
    ),
  );
  for (const name of ["NODE_OPTIONS", "BUN_OPTIONS"]) {
    const words = copy[name]?.match(/(?:[^\s"]|"(?:\\.|[^"\\])*")+/g);
    if (words) {
      copy[name] = keepFlags(words, (flag) => !NOT_FROM_ENVIRONMENT.test(flag))
        .join(" ");
    }
  }
  return copy;
}
