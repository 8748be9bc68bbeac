// Sees the I/O of Node's modules by their public channels and methods, on every runtime
// that has those modules.

import { builtin } from "../core/_host.ts";
import { keepPlace } from "./_context.ts";
import { globalObjects } from "./_deno_2_2.ts";
import { beginIo, noteReply } from "./_io_common.ts";
import type { Fn, Patches } from "./_patches.ts";
import type { End } from "./_real_work.ts";
import { currentTest, running } from "./_running.ts";

interface Emitter {
  emit(type: string, ...args: unknown[]): unknown;
  once(type: string, listener: () => void): unknown;
}

interface Child extends Emitter {
  _handle?: { hasRef?(): boolean } | null;
}

interface Socket extends Emitter {
  readonly bytesRead: number;
  readonly connecting: boolean;
  readonly destroyed: boolean;
  readonly readableEnded: boolean;
  readonly remotePort?: number;
  readonly server?: object;
  readonly _server?: object;
  readonly _httpMessage?: object;
}

/** The prototype of the class `name` in the module `id`. */
const prototypeOf = (id: string, name: string): object | undefined =>
  builtin<Record<string, Fn | undefined>>(id)?.[name]?.prototype;

function subscribe(patches: Patches, name: string, listener: Fn): void {
  const channels = builtin<Record<string, Fn>>("node:diagnostics_channel");
  channels?.subscribe?.(name, listener);
  patches.onUndo(() => channels?.unsubscribe?.(name, listener));
}

/** What ends the pending I/O of each request, import or worker. */
const ends = new WeakMap<object, End | undefined>();

function end(subject: object): void {
  ends.get(subject)?.();
  ends.delete(subject);
}

function begin(subject: object, label: string): void {
  if (!ends.get(subject)) ends.set(subject, beginIo(label));
}

/** Node's `fetch` and `node:http`, from a request to the end of its response. */
function watchRequests(patches: Patches): void {
  subscribe(
    patches,
    "undici:request:create",
    ({ request }) => begin(request, `a fetch of ${request.origin}`),
  );
  for (const event of ["trailers", "error"]) {
    subscribe(
      patches,
      `undici:request:${event}`,
      ({ request }) => end(request),
    );
  }
  subscribe(patches, "http.client.request.start", ({ request }) => {
    const end = beginIo(`a request to ${request.host}`);
    if (end) request.once("close", end);
  });
}

const keptInTest = new WeakSet<Emitter>();

/** Has the listeners of a server or a socket that a test opens run in its time. */
function keepEventsInTest(emitter: Emitter): void {
  if (!currentTest() || keptInTest.has(emitter)) return;
  keptInTest.add(emitter);
  const { emit } = emitter;
  Object.defineProperty(emitter, "emit", {
    configurable: true,
    writable: true,
    value: keepPlace((type: string, ...args: unknown[]) => {
      const isArrival = type === "connection" || type === "request";
      if (isArrival) keepEventsInTest(args[0] as Emitter);
      return emit.call(emitter, type, ...args);
    }),
  });
}

function watchServers(
  patches: Patches,
  onListen: (() => void) | undefined,
): void {
  for (const id of ["node:net", "node:http"]) {
    patches.wrap(
      prototypeOf(id, "Server"),
      "listen",
      (listen, server, args) => {
        keepEventsInTest(server);
        const result = listen.apply(server, args);
        onListen?.();
        return result;
      },
    );
  }
  const responses = prototypeOf("node:http", "ServerResponse");
  patches.wrap(responses, "end", (end, response, args) => {
    noteReply();
    return end.apply(response, args);
  });
}

/** Whether each client socket has had a reply to its last write. */
const replies = new WeakMap<Socket, () => boolean>();
const clients = new WeakSet<Socket>();

function onWrite(socket: Socket): void {
  if (socket.server || socket._server) return noteReply();
  // This leaves out stdout and the pipes of a child, which send no reply.
  const isClient = clients.has(socket) || !!socket.remotePort;
  if (!isClient || socket._httpMessage || !currentTest()) return;
  if (replies.get(socket)?.() === false) return;
  const before = socket.bytesRead || 0;
  const hasReply = () =>
    socket.destroyed || socket.readableEnded || socket.bytesRead > before;
  replies.set(socket, hasReply);
  beginIo("a reply on a socket", hasReply);
}

/** A client's socket, while it connects and from a write until something comes back. */
function watchSockets(patches: Patches): void {
  const sockets = prototypeOf("node:net", "Socket");
  patches.wrap(sockets, "connect", (connect, socket: Socket, args) => {
    keepEventsInTest(socket);
    const result = connect.apply(socket, args);
    clients.add(socket);
    beginIo("a connection", () => !socket.connecting || socket.destroyed);
    return result;
  });
  for (const key of ["write", "end"]) {
    patches.wrap(sockets, key, (write, socket, args) => {
      if (args[0] && typeof args[0] !== "function") onWrite(socket);
      return write.apply(socket, args);
    });
  }
}

/** Compression, which Node's `fetch` uses too. */
function watchZlib(patches: Patches): void {
  let base = prototypeOf("node:zlib", "Gzip");
  while (base && !Object.hasOwn(base, "_transform")) {
    base = Object.getPrototypeOf(base);
  }
  patches.wrap(
    base,
    "_transform",
    (transform, stream, [chunk, encoding, done]) => {
      // A stream that is not being read stops halfway through a chunk.
      const isOver = () =>
        stream.destroyed ||
        stream.readableLength >= stream.readableHighWaterMark;
      // A pooled socket calls this in its first user's context, so every test waits.
      const ends = [...running].map(({ driver }) =>
        driver.realWork.beginIo("zlib", isOver)
      );
      return transform.call(
        stream,
        chunk,
        encoding,
        (...results: unknown[]) => {
          for (const end of ends) end();
          done(...results);
        },
      );
    },
  );
}

/** Keeps the clock still until `child` and its pipes have closed, or it is unref'd. */
export function watchChild(child: Child): void {
  const end = beginIo(
    "a child process",
    () => child._handle?.hasRef?.() === false,
  );
  if (end) child.once("close", end);
}

/** A worker, from its start or a message to it until the next one from it. */
function watchWorkers(patches: Patches): void {
  const label = "a worker's reply";
  const workers = prototypeOf("node:worker_threads", "Worker");
  subscribe(patches, "worker_threads", ({ worker }) => begin(worker, label));
  patches.wrap(workers, "postMessage", (post, worker, args) => {
    post.apply(worker, args);
    begin(worker, label);
  });
  // A listener of ours would take the messages that wait for the user's first one.
  patches.wrap(workers, "emit", (emit, worker, args) => {
    if (["message", "error", "exit"].includes(args[0])) end(worker);
    return emit.apply(worker, args);
  });
}

/** Immediates, which stay real. Libraries such as nock reply through a chain of them. */
function watchImmediates(patches: Patches): void {
  for (const home of [...globalObjects(), builtin<object>("node:timers")]) {
    patches.wrap(home, "setImmediate", (set, self, args) => {
      const test = currentTest();
      const [callback, ...rest] = args;
      if (!test || typeof callback !== "function") return set.apply(self, args);
      const handle = set.call(self, function (this: unknown) {
        end();
        callback.apply(this, rest);
      });
      // A fake has no such field, and is not waited for.
      const end = test.driver.realWork.beginImmediate(() =>
        handle?._destroyed !== false
      );
      return handle;
    });
  }
}

/** Watches requests, sockets, compression, children, workers, imports and immediates. */
export function watchNodeModules(
  patches: Patches,
  { onListen }: { onListen?: () => void } = {},
): void {
  watchRequests(patches);
  watchServers(patches, onListen);
  watchSockets(patches);
  watchZlib(patches);
  watchWorkers(patches);
  watchImmediates(patches);
  subscribe(patches, "child_process", ({ process }) => watchChild(process));
  subscribe(
    patches,
    "tracing:module.import:start",
    (event) => begin(event, "an import"),
  );
  subscribe(patches, "tracing:module.import:asyncEnd", end);
}
