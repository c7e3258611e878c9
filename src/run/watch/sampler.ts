import type { CoarseHistogram } from "../../summary/coarse_histogram.ts";
import { rounded, toMs } from "../../summary/figures.ts";
import type { Totals } from "../../summary/totals.ts";
import type { Gauges } from "../../engine/gauges.ts";
import { LATENCIES, type Latency, type Sample } from "./status.ts";

/** Long enough for a percentile at a low rate, and short enough to show a change. */
const WINDOW_US = 5_000_000;
const MOST_MARKS = 8;

/** The totals at one moment. */
interface Mark extends Partial<Record<Latency, CoarseHistogram>> {
  readonly nowUs: number;
  readonly completed: number;
  readonly failed: number;
  readonly tokens: number;
  readonly preemptions: number;
}

/** Turns a run's totals into the rates and percentiles of its last few seconds. */
export class Sampler {
  readonly #totals: Totals;
  readonly #marks: Mark[] = [{ nowUs: 0, completed: 0, failed: 0, tokens: 0, preemptions: 0 }];

  constructor(totals: Totals) {
    this.#totals = totals;
  }

  sample(
    nowUs: number,
    failed: number,
    inFlight: number,
    activeSessions: number,
    gauges?: Gauges,
  ): Sample {
    const [totals, marks] = [this.#totals, this.#marks];
    while (marks.length > MOST_MARKS || marks[1]?.nowUs <= nowUs - WINDOW_US) marks.shift();
    const [from] = marks;
    const mark = {
      nowUs,
      completed: totals.completed,
      failed,
      tokens: totals.outputTokens,
      preemptions: gauges?.preemptions ?? NaN,
    };
    const copies = LATENCIES.map((name) => [name, totals[name].since()]);
    marks.push({ ...mark, ...Object.fromEntries(copies) });
    const rate = (key: keyof typeof mark): number =>
      rounded((mark[key] - from[key]) / (nowUs - from.nowUs) * 1e6, 3) ?? 0;
    const percentiles = LATENCIES.flatMap((name) => {
      const spread = totals[name].since(from[name]);
      return [50, 90, 99].map((at) => [`${name}_p${at}_ms`, toMs(spread.percentile(at))]);
    });
    return {
      time_s: nowUs / 1e6,
      responses_per_sec: rate("completed"),
      errors_per_sec: rate("failed"),
      tokens_per_sec: rate("tokens"),
      in_flight_requests: inFlight,
      active_sessions: activeSessions,
      waiting_requests: gauges?.waiting ?? null,
      running_requests: gauges?.running ?? null,
      kv_usage: rounded(gauges?.kvUsage ?? NaN, 3),
      preemptions_per_sec: Number.isNaN(mark.preemptions) ? null : rate("preemptions"),
      ...Object.fromEntries(percentiles),
    };
  }
}
