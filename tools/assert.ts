// The few functions of `@std/assert` that this project uses, over `node:assert`,
// for machines that reach npm but not JSR. `assert_test.ts` holds both to the
// same meaning.

import node from "node:assert/strict";

// deno-lint-ignore no-explicit-any
type Class<T> = abstract new (...args: any[]) => T;

export function assert(value: unknown, message = "Not truthy"): asserts value {
  node.ok(value, message);
}

export function assertEquals<T>(
  actual: T,
  expected: T,
  message?: string,
): void {
  node.deepEqual(actual, expected, ...(message ? [message] : []));
}

export function assertStrictEquals<T>(
  actual: unknown,
  expected: T,
): asserts actual is T {
  node.equal(actual, expected);
}

export function assertInstanceOf<T>(
  actual: unknown,
  type: Class<T>,
): asserts actual is T {
  assert(actual instanceof type, `${String(actual)} is not a ${type.name}`);
}

export function assertStringIncludes(actual: string, expected: string): void {
  assert(actual.includes(expected), `"${actual}" lacks "${expected}"`);
}

export function assertMatch(actual: string, expected: RegExp): void {
  node.match(actual, expected);
}

function checkError(
  error: unknown,
  type?: Class<Error>,
  text?: string,
): unknown {
  if (type) assertInstanceOf(error, type);
  if (text) assertStringIncludes((error as Error).message, text);
  return error;
}

export function assertThrows(fn: () => unknown): unknown;
export function assertThrows<E extends Error>(
  fn: () => unknown,
  type: Class<E>,
  text?: string,
): E;
export function assertThrows(
  fn: () => unknown,
  type?: Class<Error>,
  text?: string,
): unknown {
  try {
    fn();
  } catch (error) {
    return checkError(error, type, text);
  }
  node.fail("The function did not throw");
}

export function assertRejects(fn: () => PromiseLike<unknown>): Promise<unknown>;
export function assertRejects<E extends Error>(
  fn: () => PromiseLike<unknown>,
  type: Class<E>,
  text?: string,
): Promise<E>;
export async function assertRejects(
  fn: () => PromiseLike<unknown>,
  type?: Class<Error>,
  text?: string,
): Promise<unknown> {
  // Outside the `try`: a synchronous throw is not a rejection.
  const promise = fn();
  try {
    await promise;
  } catch (error) {
    return checkError(error, type, text);
  }
  node.fail("The function did not reject");
}
