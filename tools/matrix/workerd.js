// Every entry that needs no `node:` module works in Cloudflare's runtime, with and
// without its compatibility with Node.

import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { buildSync } from "esbuild";
import { ROOT, run } from "../_commands.js";

const { default: executable, compatibilityDate } = createRequire(
  import.meta.url,
)("workerd");

const config = (date, flags) => `
using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (services = [(name = "main", worker = (
  modules = [(name = "worker.js", esModule = embed "worker.js")],
  compatibilityDate = "${date}",
  compatibilityFlags = ${JSON.stringify(flags)},
  bindings = [(name = "SELF", service = "main")],
))]);`;

/** @param {import("./run.js").Setting} setting */
export function check({ app }) {
  const contents = readFileSync(
    join(ROOT, "tools", "matrix", "consumer", "worker.js"),
    "utf8",
  );
  cpSync(
    join(ROOT, "tools", "matrix", "consumer", "sharing.js"),
    join(app, "sharing.js"),
  );
  buildSync({
    stdin: { contents, resolveDir: app },
    bundle: true,
    format: "esm",
    outfile: join(app, "worker.js"),
  });
  for (
    const [date, ...flags] of [[compatibilityDate], ["2025-01-01"], [
      "2025-01-01",
      "nodejs_compat",
    ]]
  ) {
    writeFileSync(join(app, "workerd.capnp"), config(date, flags));
    run(executable, ["test", "workerd.capnp"], { cwd: app, timeout: 60_000 });
  }
}
