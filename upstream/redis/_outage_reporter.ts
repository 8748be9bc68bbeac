import { NativePromise } from "../../core/_host.ts";
import { show } from "../../core/_show.ts";
import { report } from "../../core/error_handler.ts";
import { isRecent } from "./_is_recent.ts";

/** The outages of keys, of which there may be many, are reported at most this often. */
const KEY_REPORT_INTERVAL = 60_000;

/** Whose quotas a command is about. */
export interface Subject {
  readonly upstream: string;
  readonly redisKey: string;
  readonly hasKey: boolean;
}

/** Tells the error handler of an outage once, however many upstreams and keys meet it. */
export class OutageReporter {
  /** The last failure, until a command next succeeds. */
  #outage: { error: unknown; redisKey: string } | undefined;
  #isReported = false;
  #keyReportAt = -Infinity;

  onFailure(error: unknown, { redisKey }: Subject): void {
    this.#outage = { error, redisKey };
  }

  onSuccess(): void {
    this.#outage = undefined;
    this.#isReported = false;
  }

  /**
   * Reports the current outage, unless it has been reported.
   *
   * @returns Whether it has been reported. If not, there is none, or it is too soon for another report.
   */
  report(
    { upstream, hasKey }: Subject,
    consequence: string,
    now: number,
  ): boolean {
    const outage = this.#outage;
    if (!outage || this.#isReported) return !!outage;
    if (hasKey) {
      if (isRecent(this.#keyReportAt, KEY_REPORT_INTERVAL, now)) return false;
      this.#keyReportAt = now;
    }
    this.#isReported = true;
    // An error from Redis may quote the Redis key. That contains the call's `key`,
    // which must not appear in a message.
    const failure = show(outage.error).replaceAll(outage.redisKey, "…")
      .replace(/\.+$/, "");
    const error = new Error(
      `Cannot share the quotas of ${
        show(upstream)
      }: Redis failed with ${failure}. Until it is back, ${consequence}`,
      { cause: outage.error },
    );
    // The handler may call the upstream, which is in the middle of giving a turn.
    NativePromise.resolve(error).then(report);
    return true;
  }
}
