// Sees I/O on Deno, where all of it is an "op" of the runtime's. Deno has no public way
// to follow those, so `io_test.ts` fails if the private one here stops working.

import { NativePromise } from "../core/_host.ts";
import { IS_DENO_2_2, watchOldTimers } from "./_deno_2_2.ts";
import { beginIo, watchServe } from "./_io_common.ts";
import { watchNodeModules } from "./_io_modules.ts";
import { watchResources } from "./_io_node.ts";
import { watchWebWorkers } from "./_io_web.ts";
import type { Patches } from "./_patches.ts";
import { currentTest } from "./_running.ts";

/** Deno stores a number under this key on the promise of each op that is pending. */
const PROMISE_ID = Symbol.for("Deno.core.internalPromiseId");

/** The ops that wait for others to act, and so are no work that the test began. */
const LISTENING =
  /^op_(http_|host_recv|message_port_recv|signal_poll|fs_events|cron_next|broadcast_recv|kv_(dequeue|watch))|accept|await_(close|information)/;

/** A socket of `node:net` is always reading, and is watched by its writes instead. */
const SOCKET_READ = /\bop_read\b[^]*\bstream_wrap\b/;

function watchOp(promise: Promise<unknown>): void {
  if (!currentTest()) return;
  // Only the stack says which op it is.
  const stack = `${new Error().stack}`;
  const name = /\bop_\w+/.exec(stack)?.[0] ?? "an op of Deno's";
  if (LISTENING.test(name) || SOCKET_READ.test(stack)) return;
  const end = beginIo(name);
  promise.then(end, end);
}

/** Watches Deno's ops, servers and workers, and the timers of its Node modules. */
export function watchDeno(patches: Patches, deno: object): void {
  patches.watchField(NativePromise.prototype, PROMISE_ID, watchOp);
  watchNodeModules(patches);
  watchServe(patches, deno, "handler");
  watchWebWorkers(patches);
  if (IS_DENO_2_2) watchOldTimers(patches);
  else watchResources(patches, { hasRequests: false });
}
