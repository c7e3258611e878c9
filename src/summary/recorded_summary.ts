// The summary of the run that wrote a trace.
import type { GaugeSample } from "../engine/gauges.ts";
import type { Outcomes } from "../engine/outcomes.ts";
import type { Trace } from "../trace/trace.ts";
import { endingIn, gaugesIn } from "./ending.ts";
import { healthCheck } from "./health.ts";
import { dispatchLag, lagsOf } from "./live_summary.ts";
import { recordedOutcomes } from "./recorded.ts";
import { sloSettings, withoutSlos } from "./settings.ts";
import type { Slos } from "./slo.ts";
import { summarize, type Summary } from "./summary.ts";

export interface RecordedSummary {
  readonly summary: Summary;
  readonly outcomes: Outcomes;
  readonly gauges: readonly GaugeSample[];
  /** Without the run's own gaps, inter-token percentiles are those of each reply's mean gap. */
  readonly hasGaps: boolean;
}

export function recordedSummary(trace: Trace, slos?: Slos): RecordedSummary {
  const { header, table } = trace;
  const noted = endingIn(header);
  const ending = noted?.rows === table.length ? noted : undefined;
  const outcomes = recordedOutcomes(trace, ending?.gaps_us);
  outcomes.isBounded = noted?.bounded ?? false;
  outcomes.addUnstarted(ending?.unstarted_requests ?? 0, false);
  outcomes.unstartedSessions += ending?.unstarted_sessions ?? 0;
  const fault = noted && !ending
    ? `it has ${table.length} rows, and its run wrote ${noted.rows}`
    : header.notes?.unfinished === true && !ending &&
      "its writer did not finish; requests in flight are missing";
  const health = ending?.health ??
    [healthCheck("recording", { rows: table.length }, fault), dispatchLag(lagsOf(outcomes))];
  const figures: Partial<Summary> = ending?.figures ?? {};
  const summary = {
    ...summarize(outcomes, { slos, health }),
    ...figures,
    settings: { ...withoutSlos(figures.settings), ...sloSettings(slos) },
    stop_reason: ending?.stop_reason ?? null,
  };
  return { summary, outcomes, gauges: ending ? gaugesIn(ending) : [], hasGaps: !!ending?.gaps_us };
}
