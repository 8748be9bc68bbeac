import { checkType, refuse } from "../core/_check.ts";

/** Refuses a seed that is not a whole number. */
export function checkSeed(seed: number): void {
  checkType("seed", seed, "number");
  if (!Number.isSafeInteger(seed)) {
    refuse("seed", seed, "a whole number", RangeError);
  }
}

// Each step is reversible, so distinct inputs give distinct outputs.
function scramble(bits: number): number {
  for (let round = 0; round < 3; round++) {
    bits = Math.imul(bits ^ bits >>> 15, 0x2c1b3c6d);
  }
  return bits ^ bits >>> 16;
}

/** A seeded stream of numbers with no repeats. Adjacent seeds give unrelated streams. */
export function randomStream(seed: number): () => number {
  let counter = scramble(seed ^ scramble(seed / 2 ** 32));
  return () => scramble(counter = counter + 0x9e3779b9 | 0);
}
