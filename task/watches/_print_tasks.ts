// The text form of a watch. Similar siblings share a line, and its size is bounded.

import { oneLine } from "../../core/_show.ts";
import type { Snapshot } from "./_snapshot.ts";
import type { TaskInfo } from "./task_info.ts";

const MAX_LINES = 150;
const MAX_SIBLINGS = 20;
const MAX_DEPTH = 16;
const MAX_TEXT = 80;

/** Siblings that read the same, and all of their children. */
interface Group {
  readonly text: string;
  readonly children: TaskInfo[];
  count: number;
  oldest: number;
  leastLeft: number;
}

function printTime(ms: number): string {
  if (ms < 500) return `${Math.round(ms)} ms`;
  if (ms < 60_000) return `${(ms / 1000).toFixed(1)} s`;
  if (ms < 7_200_000) return `${Math.floor(ms / 60_000)} min`;
  return `${Math.floor(ms / 3_600_000)} h`;
}

function printState({ state, waitingFor }: TaskInfo): string {
  if (!waitingFor) return state;
  const wait = `waiting for ${oneLine(waitingFor, MAX_TEXT)}`;
  return state === "waiting" ? wait : `${state}, ${wait}`;
}

/** Folds `tasks` into groups, the largest first. */
function fold(tasks: TaskInfo[], attempts: Snapshot["attempts"]): Group[] {
  const groups = new Map<string, Group>();
  for (const task of tasks) {
    // A call and its one attempt share a line.
    const [only] = task.children;
    const isMerged = task.children.length === 1 && attempts.has(only!) &&
      only!.label === task.label && only!.state !== "left behind";
    const shown = isMerged ? only! : task;
    const attempt = attempts.get(shown);
    const text = `${oneLine(shown.label, MAX_TEXT)}  ${printState(shown)}` +
      (attempt && attempt !== "attempt 1" ? `, ${attempt}` : "");
    let group = groups.get(text);
    if (!group) {
      group = { text, children: [], count: 0, oldest: 0, leastLeft: Infinity };
      groups.set(text, group);
    }
    group.count++;
    group.oldest = Math.max(group.oldest, task.age);
    group.leastLeft = Math.min(group.leastLeft, shown.timeLeft ?? Infinity);
    for (const child of shown.children) group.children.push(child);
  }
  return [...groups.values()].sort((a, b) => b.count - a.count);
}

function printGroup(
  { text, count, oldest, leastLeft }: Group,
  width: number,
): string {
  const age = `${count > 1 ? "oldest " : ""}${printTime(oldest)}`;
  const left = leastLeft === Infinity ? "" : `, ${printTime(leastLeft)} left`;
  return `${`${count}`.padStart(width)} × ${text}, ${age}${left}`;
}

/** Prints the trees of `snapshot`, with one line for each group of similar tasks. */
export function printTasks({ roots, attempts }: Snapshot): string {
  const lines: string[] = [];
  function print(tasks: TaskInfo[], depth: number): void {
    const indent = "  ".repeat(depth);
    const groups = depth < MAX_DEPTH ? fold(tasks, attempts) : [];
    const width = `${groups[0]?.count}`.length;
    let unprinted = tasks.length;
    for (const group of groups.slice(0, MAX_SIBLINGS)) {
      if (lines.length >= MAX_LINES) break;
      lines.push(indent + printGroup(group, width));
      unprinted -= group.count;
      print(group.children, depth + 1);
    }
    if (unprinted > 0) lines.push(`${indent}… and ${unprinted} more`);
  }
  print(roots, 0);
  return lines.join("\n") || "No task is in progress.";
}
