// The job: one summary for each line of a JSONL file.

import {
  forEachConcurrent,
  Upstream,
  type UpstreamOptions,
} from "@belay/concurrent";
import OpenAI, { APIError } from "openai";
import type { Ledger } from "./ledger.ts";

const MAX_TOKENS = 50;
const client = new OpenAI({ maxRetries: 0 }); // The upstream does the retrying.

/** Whether the row itself is at fault, so that trying again cannot help. */
const isBadRow = (error: unknown): boolean =>
  error instanceof SyntaxError || error instanceof RangeError ||
  error instanceof APIError && [400, 413, 422].includes(error.status!);

/** Works through the rows that `ledger` has left. `drain` ends it early. */
export function enrich(
  ledger: Ledger,
  limits: UpstreamOptions<"requests" | "tokens">,
  drain: AbortSignal,
): Promise<void> {
  const models = new Upstream("models", {
    ...limits,
    waitForReady: true, // A batch would rather wait than fail.
    maxAttempts: 10,
    attemptTimeout: { seconds: 30 },
    isRetriable: (error) =>
      !(error instanceof APIError && error.status! < 500) ||
      [408, 429].includes(error.status!),
    retryAfter: (error) =>
      error instanceof APIError ? error.headers?.get("retry-after") : null,
  });

  return forEachConcurrent(ledger.rowsLeft, async (row, { signal }) => {
    const content = `Summarize: ${JSON.parse(row.json)?.text ?? ""}`;
    const summary = await models.run(async ({ signal, setCost }) => {
      const { choices, usage } = await client.chat.completions.create({
        model: "gpt-4o-mini",
        messages: [{ role: "user", content }],
        max_completion_tokens: MAX_TOKENS,
      }, { signal });
      if (usage) setCost({ tokens: usage.total_tokens });
      return choices[0]?.message.content;
    }, { signal, cost: { tokens: content.length / 3 + MAX_TOKENS } });
    await ledger.record(row, { summary });
  }, {
    concurrency: 16,
    drain,
    drainTimeout: { seconds: 10 },
    // Any other error ends the job, and leaves its row for the next run.
    onError: (error, row) =>
      isBadRow(error)
        ? ledger.record(row, { error: `${error}` })
        : Promise.reject(error),
  });
}
