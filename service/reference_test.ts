// These classes extend a class that has no page, so their own pages must lead to
// the members that they inherit.

import { spawnSync } from "node:child_process";
import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { assert, assertEquals, assertStringIncludes } from "@std/assert";

const SERVICE = ["start", "stop", "name", "stopTimeout", "AbstractService"];
const LINKS = {
  AbstractIdleService: SERVICE,
  AbstractExecutionService: SERVICE,
  AbstractScheduledService: SERVICE,
  FluentFuture: ["from", "cancel", "get", "addListener", "AbstractFuture"],
};

Deno.test({
  name: "the reference pages show how to make each class, and what it inherits",
  // The matrix runs a copy of the tests that has no sources beside it.
  ignore: !import.meta.url.endsWith(".ts"),
  fn() {
    const output = mkdtempSync(join(tmpdir(), "belay-"));
    try {
      const entry = fileURLToPath(new URL("../mod.ts", import.meta.url));
      const args = ["doc", "--html", `--output=${output}`, entry];
      assertEquals(spawnSync(process.execPath, args).status, 0);
      for (const [name, members] of Object.entries(LINKS)) {
        const page = readFileSync(join(output, "~", `${name}.html`), "utf8");
        if (members === SERVICE) {
          assertStringIncludes(page, 'id="constructors"');
        }
        for (const member of members) {
          const link = new RegExp(`href="([^"]+)"><code>${member}</code>`).exec(
            page,
          );
          assert(
            link && existsSync(join(output, "~", link[1]!)),
            `${name}: ${member}`,
          );
        }
      }
    } finally {
      rmSync(output, { recursive: true });
    }
  },
});
