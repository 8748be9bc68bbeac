// The job: one summary for each line of a JSONL file.
//
// A cost must mirror what the server counts. By default, this job assumes that the
// server counts the tokens that were used, and it gives the rest of each estimate back.
// OpenAI's guide to rate limits says otherwise: OpenAI counts the larger of the most
// tokens allowed and its own estimate of the input, as the request arrives. With
// `countsUpFront`, the job keeps its estimate, which is the sum of the two. Either way,
// a failed request keeps its estimate, and that guide says that OpenAI counts those too.

import {
  forEachConcurrent,
  RejectedError,
  Upstream,
  type UpstreamOptions,
} from "@belay/concurrent";
import OpenAI, { APIError } from "openai";
import type { Ledger, Row } from "./ledger.ts";

const client = new OpenAI({ maxRetries: 0 }); // The upstream does the retrying.

/** A line of the input that has no text to send. */
class UnreadableRow extends Error {}

function textOf({ json }: Row): string {
  let text: unknown;
  try {
    text = JSON.parse(json)?.text;
  } catch (error) {
    // The client throws a SyntaxError too, if the server's response is not JSON.
    throw new UnreadableRow(`The row is not JSON: ${error}`);
  }
  if (typeof text !== "string") throw new UnreadableRow("The row has no text");
  return text;
}

/** Whether the row itself is at fault, so that trying again cannot help. */
const isBadRow = (error: unknown): boolean =>
  error instanceof UnreadableRow ||
  error instanceof RangeError || // It costs more than a whole quota.
  error instanceof APIError && [400, 413, 422].includes(error.status!);

/** The server's limits, and how it counts tokens. */
export interface Settings {
  limits: UpstreamOptions<"requests" | "tokens">;
  /** The most tokens that a summary may have. */
  maxTokens: number;
  countsUpFront: boolean;
}

/** Works through the rows that `ledger` has left. `drain` ends it early. */
export function enrich(
  ledger: Ledger,
  { limits, maxTokens, countsUpFront }: Settings,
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
    const content = `Summarize: ${textOf(row)}`;
    const summary = await models.run(async ({ signal, setCost }) => {
      const { choices, usage } = await client.chat.completions.create({
        model: "gpt-4o-mini",
        messages: [{ role: "user", content }],
        max_completion_tokens: maxTokens,
      }, { signal });
      if (usage && !countsUpFront) setCost({ tokens: usage.total_tokens });
      return choices[0]?.message.content;
    }, { signal, drain, cost: { tokens: content.length / 3 + maxTokens } });
    ledger.record(row, { summary });
  }, {
    concurrency: 16,
    drain,
    onError(error, row) {
      // The drain has refused its call, which leaves the row for the next run.
      if (error instanceof RejectedError && error.reason === "drained") return;
      if (!isBadRow(error)) throw error; // This ends the job, and leaves the row too.
      ledger.record(row, { error: `${error}` });
    },
  });
}
