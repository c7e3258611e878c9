import { NOTHING_SERVED } from "../engine/engine.ts";
import type { Outcomes } from "../engine/outcomes.ts";
import { BLANK } from "../trace/record.ts";
import type { Slos } from "./slo.ts";
import type { Summary } from "./summary.ts";

/** No first token for this long is unusual on any server that keeps up. */
export const LONG_WAIT_US = 60_000_000;

/** A warning about the requests that waited unusually long for a first token, if any did. */
export function longWaitWarning(outcomes: Outcomes): string | undefined {
  const { sentUs, ttftUs, e2eUs, lagUs, generatedTokens, firstChunkTokens } = outcomes;
  let count = 0;
  let longestUs = 0;
  let longestRow = 0;
  for (let row = 0; row < outcomes.length; row++) {
    // A reply that was not streamed says nothing of when it began.
    const isUnknown = firstChunkTokens.get(row) === BLANK ||
      (ttftUs.get(row) === BLANK && generatedTokens.get(row) > 0);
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
  const { total_requests: total, stop_reason: reason, slo_unjudged_requests: unjudged } = summary;
  const unfinished = summary.still_queued + summary.still_running + summary.not_started_requests;
  const present = Object.keys(summary.per_class ?? {}).map((name) => name.toLowerCase());
  const absent = slos?.byClass.find(([name]) => !present.includes(name))?.[0];
  const by = reason === "horizon" ? "--horizon or --duration" : reason;
  // A timed run ends with work under way. That is sound if it played the whole trace, and most of
  // what it sent is in the latencies.
  const isAsAsked = summary.settings?.duration !== undefined &&
    (reason === "horizon" || reason === "duration") &&
    total === outcomes.length &&
    summary.still_queued + summary.still_running <= summary.completed_requests;
  return [
    unfinished > 0 && !isAsAsked && reason !== NOTHING_SERVED &&
    `${by ? `the run was cut short by ${by}: ` : ""}${unfinished} of ${total} requests did not ` +
      "finish, and are not in the latencies",
    reason === NOTHING_SERVED && "the run stopped early, since every request was refused",
    absent !== undefined &&
    `no request has the SLO class ${absent}; there are ${present.join(", ")}`,
    Boolean(unjudged) &&
    `${unjudged} requests cannot be judged by --slo-itl or --slo-ttft, since their tokens were ` +
      "not timed as they came (unstreamed or buffered); they are not in slo_attainment, and gates " +
      "count them as misses",
    longWaitWarning(outcomes),
    ...summary.health.map(({ name, passed, note }) => {
      return !passed && (name === "failures" ? note : `health check ${name}: ${note}`);
    }),
  ].filter((message) => typeof message === "string");
}
