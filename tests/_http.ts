// Where the tests of a `node:http` server's shutdown cannot run.

import process from "node:process";

/** Windows cannot send SIGTERM. */
export const LACKS_SIGTERM = process.platform === "win32";

/**
 * Deno 2.2 builds `node:http` on `Deno.serve`. Its server emits no `connection`
 * event, and says that a response has finished before it has been sent.
 */
export const LACKS_HTTP_SOCKETS = /^2\.2\./.test(process.versions.deno ?? "");
