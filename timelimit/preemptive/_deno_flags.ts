// The flags of a Deno child, which may do no more than its parent.
//
// Deno can say whether one thing is allowed, but cannot list what is. So a child
// gets each kind of permission that the parent holds in full and, of the narrow
// grants, only those that loading the module needs.

import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { type DenoApi, isAtLeast } from "./_deno_api.ts";
import { inheritedEnvironment } from "./_inherit.ts";

const KINDS = ["read", "write", "net", "env", "sys", "run", "ffi", "import"];

const CONFIGS = ["deno.json", "deno.jsonc"];

// Deno allows imports from these hosts by default. The parent's flags may have
// replaced this list, so each host is checked.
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

/** Whether the parent holds a permission, in full unless there is a `scope`. */
export function isGranted(
  deno: DenoApi,
  name: string,
  scope?: object,
): boolean {
  try {
    const status = deno.permissions.querySync({ name, ...scope });
    return status.state === "granted" && !status.partial;
  } catch {
    return false; // Deno 2.2 cannot be asked about "import".
  }
}

/** The nearest file with one of `names` above `path`, as far as it may be read. */
function findAbove(
  deno: DenoApi,
  path: string,
  names: string[],
): string | undefined {
  return upwards(dirname(path))
    .flatMap((folder) => names.map((name) => join(folder, name)))
    .find((path) => isGranted(deno, "read", { path }) && existsSync(path));
}

/** The folder whose project should resolve the imports of `specifier`. */
function projectFolder(deno: DenoApi, specifier: string): string {
  const path = specifier.startsWith("file:")
    ? fileURLToPath(specifier)
    : undefined;
  const hasOwnProject = path && !/[\\/]node_modules[\\/]/.test(path) &&
    findAbove(deno, path, [...CONFIGS, "package.json"]);
  if (hasOwnProject) return dirname(path);
  const main = deno.mainModule;
  if (main?.startsWith("file:")) return dirname(fileURLToPath(main));
  return path ? dirname(path) : deno.cwd();
}

/** The last arguments of `deno run`, which make it run `program`, a data URL. */
export function denoEntry(
  deno: DenoApi,
  specifier: string,
  program: string,
): string[] {
  if (isAtLeast(deno, 2, 4)) {
    // Deno looks for a project's config only around a main module that is a
    // file, and that search needs no permission. This main module is never
    // read, because the preloaded program never ends.
    const main = join(projectFolder(deno, specifier), "belay_isolated_call.js");
    return ["--preload", program, main];
  }
  // A bare name means what it does to the parent's main module.
  const anchor = URL.canParse(specifier) ? specifier : deno.mainModule;
  const config = anchor?.startsWith("file:") &&
    findAbove(deno, fileURLToPath(anchor), CONFIGS);
  return config ? [`--config=${config}`, program] : [program];
}

/**
 * The `NODE_OPTIONS` of a child. It is empty if the parent may not read its
 * own.
 */
export function nodeOptions(deno: DenoApi): string {
  const variable = "NODE_OPTIONS";
  const given = isGranted(deno, "env", { variable })
    ? deno.env.get(variable)
    : "";
  return inheritedEnvironment({ [variable]: given })[variable] ?? "";
}

/** The permissions of a child that will load `specifier`. */
export function denoFlags(deno: DenoApi, specifier: string): string[] {
  const holds = (name: string, scope?: object) => isGranted(deno, name, scope);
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
