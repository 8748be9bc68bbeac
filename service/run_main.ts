import { checkFunction, checkObject } from "../core/_check.ts";
import { refuseMisplaced } from "../core/_misplaced.ts";
import { type Duration, toMillis } from "../core/duration.ts";
import { report } from "../core/error_handler.ts";
import { clockOf, SYSTEM } from "../core/system_scheduler.ts";
import {
  DEFAULT_STOP_TIMEOUT,
  HookedService,
  HOOKS,
  type Hooks,
} from "./_hooked_service.ts";
import type { Exit } from "./_process.ts";
import { type Outcome, Run } from "./_run.ts";
import { statusOf } from "./_status.ts";
import type { ServiceContext } from "./service.ts";
import { ServiceManager } from "./service_manager.ts";

/** The exit code after each signal. By the shell's convention, it is 128 plus the signal's number. */
const EXIT_CODES: Record<string, number> = {
  SIGHUP: 129,
  SIGINT: 130,
  SIGTERM: 143,
};

class MainService extends HookedService {
  readonly #main: (context: ServiceContext) => unknown;

  // `Run` applies `stopTimeout` after a signal. It does not hear of a throw until the
  // clean-ups have ended, so the service applies the same limit to those.
  constructor(main: (context: ServiceContext) => unknown, stopTimeout: number) {
    super({ name: "main" }, stopTimeout);
    this.#main = main;
  }

  [HOOKS](): Hooks {
    const main = this.#main;
    return { run: (context) => main(context) };
  }
}

function conclude(outcome: Outcome): Exit | undefined {
  const { reason, requestedBy, failure, isStuck } = outcome;
  if (failure) report(failure.cause);
  if (reason !== "signal" && !failure) return undefined;
  return {
    code: reason === "signal" ? EXIT_CODES[requestedBy!]! : 1,
    force: isStuck ? "now" : "soon",
  };
}

/**
 * Runs a script's `main` so that Ctrl-C or an error still lets it clean up. Make
 * this call the script's last statement. On Deno it needs no permission.
 *
 * `main` is the `run` hook of a {@linkcode createService | service}. So it gets
 * `signal` and `defer`, and owns each call that is given that signal. The signal
 * aborts on SIGINT, SIGTERM, SIGHUP or an uncaught error.
 *
 * - If `main` returns, the exit code is left as it is.
 * - If `main` or a clean-up throws, or an error is uncaught, the error goes to the
 *   error handler, and the exit code is 1.
 * - If an OS signal begins the shutdown, the exit code is 128 plus the signal's number, whatever
 *   `main` then does.
 *
 * In the last two cases, a process that is still alive a second later is ended.
 *
 * @example
 * ```ts
 * import { runMain, sleep } from "@belay/concurrent";
 * import { assertEquals } from "@std/assert";
 *
 * const log: string[] = [];
 * await runMain(async ({ signal, defer }) => {
 *   defer(() => log.push("unlock"));
 *   await sleep(5, { signal });
 *   log.push("migrate");
 * });
 * assertEquals(log, ["migrate", "unlock"]);
 * ```
 *
 * @param main The script's work.
 * @param options `stopTimeout` is how long `main` and its clean-ups may take after
 * a signal or an error, 25 s by default. When it passes, or a second signal
 * arrives, the error handler is told what was stuck and the process exits at once.
 * @returns A promise that fulfils once the clean-ups have run. It never rejects.
 * @throws {TypeError} If `main` is not a function.
 */
export function runMain(
  main: (context: ServiceContext) => unknown,
  options: { stopTimeout?: Duration | undefined } = {},
): Promise<void> {
  checkFunction("main", main);
  checkObject("options", options);
  refuseMisplaced("runMain", options);
  const { stopTimeout = DEFAULT_STOP_TIMEOUT } = options;
  const ms = toMillis("stopTimeout", stopTimeout);
  const service = new MainService(main, ms);
  const run = new Run(new ServiceManager([service]), {
    signals: Object.keys(EXIT_CODES),
    stopOnUncaught: true,
    clock: clockOf(SYSTEM),
    startTimeout: Infinity,
    drainDelay: 0,
    stopTimeout: ms,
    describeStuck: () => statusOf(service).stopStep,
  });
  return run.start(conclude).then(() => {});
}
