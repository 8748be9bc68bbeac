// A child ends with its parent, and with nothing else.

import process from "node:process";
import { assert, assertEquals } from "@std/assert";
import { LACKS } from "../../tests/_lacks.ts";
import { isAlive, startScript } from "../../tests/_process.ts";
import { until } from "../../tests/_support.ts";

const PARENT = new URL("../../tests/fixtures/parent.ts", import.meta.url);

for (
  const scenario of [
    "spinning",
    "exitAbruptly",
    "exitWithWorker",
    "terminateWorker",
  ]
) {
  Deno.test(`a spinning child is no orphan: ${scenario}`, async () => {
    await using parent = startScript(PARENT, { args: [scenario] });
    const pid = Number(await parent.prints(/result: (\d+)\n/));
    try {
      if (scenario === "spinning") {
        assert(isAlive(pid));
        parent.kill("SIGKILL");
      }
      await until(() => !isAlive(pid));
    } finally {
      if (isAlive(pid)) process.kill(pid, "SIGKILL");
    }
  });
}

for (
  const [scenario, signal] of [["drainWarm", "SIGTERM"], [
    "drainWarm",
    "SIGINT",
  ], ["drainCold", "SIGTERM"]] as const
) {
  Deno.test({
    name:
      `a call finishes although ${signal} goes to the whole process group: ${scenario}`,
    ignore: LACKS.processGroups,
    async fn() {
      await using parent = startScript(PARENT, {
        args: [scenario],
        group: true,
      });
      await parent.prints(/(calling)/);
      parent.kill(signal);
      assertEquals(await parent.ended, {
        code: 0,
        stdout: "calling\nresult: number\n",
        stderr: "",
      });
    },
  });
}
