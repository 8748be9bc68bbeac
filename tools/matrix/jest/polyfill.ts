// What the manual shows, for TypeScript's own output of `using`.
for (const name of ["dispose", "asyncDispose"]) {
  if (!(name in Symbol)) {
    Reflect.set(Symbol, name, Symbol.for(`Symbol.${name}`));
  }
}
