// Chooses how to see the real I/O that a test begins. No runtime has one way to see
// all of it, so each has a file of its own, beside what several of them share.

import { type Bun, watchBun } from "./_io_bun.ts";
import { watchDeno } from "./_io_deno.ts";
import { watchNode } from "./_io_node.ts";
import { watchWeb } from "./_io_web.ts";
import type { Patches } from "./_patches.ts";

interface Host {
  Bun?: Bun;
  Deno?: { version?: object };
  navigator?: { userAgent?: string };
  process?: { versions?: { node?: string } };
}

/** Has each test's clock told of that test's I/O, until `patches` are undone. */
export function watchIo(patches: Patches): void {
  const { Bun: bun, Deno: deno, navigator, process } = globalThis as Host;
  // workerd can claim a version of Node, but has only stubs of what is needed here.
  const isWorkerd = navigator?.userAgent === "Cloudflare-Workers";
  if (deno?.version) watchDeno(patches, deno);
  else if (bun) watchBun(patches, bun);
  else if (process?.versions?.node && !isWorkerd) watchNode(patches);
  else watchWeb(patches);
}
