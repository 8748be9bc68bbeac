// The flags of a Deno child, which may do no more than its parent.
//
// Deno can say whether one thing is allowed, but cannot list what is. So a child
// gets each kind of permission that the parent holds in full and, of the narrow
// grants, only those that loading the module needs.

import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import type { DenoApi } from "./_deno_api.ts";

const KINDS = ["read", "write", "net", "env", "sys", "run", "ffi", "import"];

// Deno allows imports from these unless told otherwise. A parent may have been.
const DEFAULT_IMPORT_HOSTS = [
  "deno.land",
  "jsr.io",
  "esm.sh",
  "raw.esm.sh",
  "cdn.jsdelivr.net",
  "raw.githubusercontent.com",
  "gist.githubusercontent.com",
].map((host) => `${host}:443`);

/** `path` and each folder above it, nearest first. */
function upwards(path: string): string[] {
  const parent = dirname(path);
  return parent === path ? [path] : [path, ...upwards(parent)];
}

/** The flags for a child that will load `specifier`. */
export function denoFlags(deno: DenoApi, specifier: string): string[] {
  function holds(name: string, scope?: object): boolean {
    try {
      const status = deno.permissions.querySync({ name, ...scope });
      return status.state === "granted" && !status.partial;
    } catch {
      return false; // Deno 2.2 cannot be asked about "import".
    }
  }
  // In a list, a comma is written twice.
  const list = (items: string[]) =>
    items.map((item) => item.replaceAll(",", ",,")).join(",");

  const whole = KINDS.filter((name) => holds(name));
  const flags = whole.map((name) => `--allow-${name}`);

  if (specifier.startsWith("file:")) {
    const readable = upwards(fileURLToPath(specifier))
      .filter((path) => holds("read", { path }));
    if (readable.length > 0 && !whole.includes("read")) {
      flags.push(`--allow-read=${list(readable.slice(-1))}`);
    }
    const config = readable.slice(1)
      .flatMap((
        folder,
      ) => [join(folder, "deno.json"), join(folder, "deno.jsonc")])
      .find((path) => existsSync(path));
    if (config) flags.push(`--config=${config}`);
  }

  if (!whole.includes("import")) {
    const hosts = [...DEFAULT_IMPORT_HOSTS];
    if (/^https?:/.test(specifier)) {
      const { hostname, port, protocol } = new URL(specifier);
      hosts.push(`${hostname}:${port || (protocol === "http:" ? 80 : 443)}`);
    }
    const allowed = hosts.filter((host) => holds("import", { host }));
    // A list replaces the defaults but cannot be empty; `.invalid` is no host.
    flags.push(`--allow-import=${list(allowed) || "none.invalid"}`);
  }
  return flags;
}
