// A random program of sleeps, ticks and waits gives the same times and order however
// the fake clock is reached, and they are those of a plain model in whole numbers.

import { assertEquals } from "@std/assert";
import fc from "fast-check";
import { type ScheduledExecutor, sleep, systemScheduler } from "../mod.ts";
import {
  explore,
  FakeScheduledExecutor,
  withVirtualTime,
} from "../testing/mod.ts";
import { captureErrors } from "./_support.ts";

/** Lengths are in tenths of a millisecond. */
type Step =
  | { kind: "sleeper"; lengths: number[] }
  | { kind: "tick" | "tick, not awaited" | "wait" | "run"; length: number };

const length = fc.oneof(fc.nat(12), fc.nat(6).map((n) => 10 * n), fc.nat(1e6));
const programs = fc.array<Step>(
  fc.oneof(
    fc.record({ kind: fc.constant("sleeper"), lengths: fc.array(length) }),
    fc.record({
      kind: fc.constantFrom("tick", "tick, not awaited", "wait", "run"),
      length,
    }),
  ),
  { maxLength: 15, size: "max" },
);

/** What the program logs, by a sorted list of events. */
function model(program: Step[]): string[] {
  const log: string[] = [];
  const events: { due: number; isTick: boolean; then(): void }[] = [];
  let now = 0;
  const note = (name: string) => log.push(`${name}@${now / 10}`);
  function advanceWhile(condition: () => boolean) {
    while (condition()) {
      events.sort((a, b) => a.due - b.due || +a.isTick - +b.isTick);
      const event = events.shift()!;
      now = event.due;
      event.then();
    }
  }
  function sleeper(name: string, [first, ...rest]: number[]) {
    if (first === undefined) return;
    const then = () => (note(name), sleeper(name, rest));
    events.push({ due: now + first, isTick: false, then });
  }
  program.forEach((step, i) => {
    if (step.kind === "sleeper") return sleeper(`sleeper ${i}`, step.lengths);
    const event = {
      due: now + step.length,
      isTick: step.kind.startsWith("tick"),
      then: () => note(`${step.kind} ${i}`),
    };
    events.push(event);
    if (step.kind === "tick, not awaited") return;
    advanceWhile(() => events.includes(event));
  });
  advanceWhile(() => events.some(({ isTick }) => isTick));
  return log;
}

/** What the program logs on `clock`. With `byHand`, nothing else moves that clock. */
async function perform(
  program: Step[],
  clock: FakeScheduledExecutor,
  { scheduler = clock as ScheduledExecutor, byHand = false } = {},
): Promise<string[]> {
  const log: string[] = [];
  const note = (name: string) => log.push(`${name}@${clock.now()}`);
  const nap = (length: number) => sleep(length / 10, { scheduler });
  async function sleeper(name: string, lengths: number[]) {
    for (const length of lengths) {
      await nap(length);
      for (let hops = length % 50; hops > 0; hops--) await null;
      note(name);
    }
  }
  const ticks: Promise<unknown>[] = [];
  for (const [i, step] of program.entries()) {
    const noteEnd = () => note(`${step.kind} ${i}`);
    if (step.kind === "sleeper") sleeper(`sleeper ${i}`, step.lengths);
    else if (step.kind === "wait" && !byHand) {
      await nap(step.length).then(noteEnd);
    } else if (step.kind === "wait" || step.kind === "run") {
      await clock.run(nap(step.length)).then(noteEnd);
    } else {
      ticks.push(clock.tickAsync(step.length / 10).then(noteEnd));
      if (step.kind === "tick") await ticks.at(-1);
    }
  }
  await Promise.all(ticks);
  return [...log];
}

/** The logs on a scheduler of its own, in `run`, and in `withVirtualTime`. */
async function performEachWay(program: Step[], seed?: number) {
  const [own, run] = [0, 1].map(() => new FakeScheduledExecutor({ seed }));
  return [
    await perform(program, own!, { byHand: true }),
    await run!.run(() => perform(program, run!)),
    await withVirtualTime(
      (clock) => perform(program, clock, { scheduler: systemScheduler() }),
      { seed, allowPending: true }, // A program need not outlast its sleepers.
    ),
  ];
}

Deno.test("a random program logs what the model does: by hand, in run() and in withVirtualTime()", async () => {
  await fc.assert(
    fc.asyncProperty(programs, async (program) => {
      const expected = model(program);
      for (const log of await performEachWay(program)) {
        assertEquals(log, expected);
      }
    }),
    { seed: 1, numRuns: 300 },
  );
});

Deno.test("with a seed, a random program logs the same in all of those as in explore()", async () => {
  using _ = captureErrors(); // Some programs set no timer.
  await fc.assert(
    fc.asyncProperty(programs, fc.nat(), async (program, seed) => {
      let expected: string[] = [];
      await explore(async (clock) => expected = await perform(program, clock), {
        seed,
        runs: 1,
      });
      for (const log of await performEachWay(program, seed)) {
        assertEquals(log, expected);
      }
    }),
    { seed: 2, numRuns: 200 },
  );
});
