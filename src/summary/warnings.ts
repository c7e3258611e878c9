import type { Outcomes } from "../engine/outcomes.ts";
import { BLANK } from "../trace/record.ts";
import type { Slos } from "./slo.ts";
import { commonestFailures, failedRequests, type Summary } from "./summary.ts";

/** No first token for this long is unusual on any server that keeps up. */
export const LONG_WAIT_US = 60_000_000;

/** A warning about the requests that waited unusually long for a first token, if any did. */
export function longWaitWarning(outcomes: Outcomes): string | undefined {
  const { sentUs, ttftUs, e2eUs, lagUs, generatedTokens } = outcomes;
  let count = 0;
  let longestUs = 0;
  let longestRow = 0;
  for (let row = 0; row < outcomes.length; row++) {
    // A reply that was not streamed says nothing of when it began.
    const isUnknown = ttftUs.get(row) === BLANK && generatedTokens.get(row) > 0;
    if (sentUs.get(row) === BLANK || isUnknown) continue;
    const waitUs = lagUs.get(row) + (ttftUs.get(row) === BLANK ? e2eUs : ttftUs).get(row);
    if (waitUs > LONG_WAIT_US) count++;
    if (waitUs <= longestUs) continue;
    longestUs = waitUs;
    longestRow = row;
  }
  if (count === 0) return undefined;
  return `${count} requests waited over ${LONG_WAIT_US / 1e6} s for a first token (request ` +
    `${outcomes.id.get(longestRow)}: ${Math.round(longestUs / 1e6)} s); the server is overloaded ` +
    "or stalled";
}

/** Everything that makes the figures less than the whole story. */
export function warningsOf(summary: Summary, outcomes: Outcomes, slos?: Slos): string[] {
  const { total_requests: total, cancelled_requests: cancelled, stop_reason: reason } = summary;
  const unfinished = summary.still_queued + summary.still_running + summary.not_started_requests;
  const failed = failedRequests(summary);
  const causes = commonestFailures(summary).map(([cause, n]) => `${n} ${cause}`);
  const present = Object.keys(summary.per_class ?? {}).map((name) => name.toLowerCase());
  const absent = slos?.byClass.find(([name]) => !present.includes(name))?.[0];
  return [
    unfinished > 0 &&
    `the run was cut short by ${reason === "horizon" ? "--horizon or --duration" : reason}: ` +
      `${unfinished} of ${total} requests did not finish, and are not in the latencies`,
    failed > 0 &&
    `${failed} of ${total} requests failed (${causes.join("; ")}), and are not in the latencies` +
      (cancelled > 0 ? `; ${cancelled} later rounds were cancelled` : ""),
    absent !== undefined &&
    `no request has the SLO class ${absent}; there are ${present.join(", ")}`,
    longWaitWarning(outcomes),
    ...summary.health.map((check) => !check.passed && `health check ${check.name}: ${check.note}`),
  ].filter((message) => typeof message === "string");
}
