// The calibration report. It has BLIS's keys, and they are a contract: add, but never rename.
import { BLANK } from "../../trace/record.ts";
import { rounded } from "../../summary/figures.ts";
import {
  DEFAULT_CLASS,
  limitsFor,
  SLO_METRICS,
  type SloLimits,
  type Slos,
  withinLimits,
} from "../../summary/slo.ts";
import { compare, type Comparison } from "./comparison.ts";
import { type Metric, type Pair, type Pairing, valuesOf } from "./pairs.ts";

export const CALIBRATION_VERSION = 1;
export const DEFAULT_TTFT_MAPE = 0.15;

type Metrics = { readonly [M in Metric]?: Comparison };

export interface CalibrationReport {
  readonly report_version: number;
  readonly trace_info: {
    /** `matched_pairs` and everything in `left_out`. */
    readonly num_requests: number;
    readonly warm_up_excluded: number;
    readonly matched_pairs: number;
    readonly follow_up_pairs: number;
    readonly token_mismatches: number;
    readonly itl_dropped: number;
    readonly left_out: Pairing["leftOut"];
    readonly unknown_sim_results: number;
    readonly network_rtt_us: number;
  };
  readonly metrics: Metrics;
  /** Empty, as BLIS leaves it. */
  readonly config_match: Record<string, never>;
  readonly known_limitations: readonly string[];
  readonly ttft_tolerance?: { mape: number; threshold: number; within: boolean };
  readonly goodput?: Goodput;
}

/** By SLO class, of the paired requests. */
interface Goodput {
  readonly targets: Record<string, Record<string, number>>;
  readonly per_class: Record<string, Record<string, unknown>>;
}

export interface ReportOptions {
  readonly rttUs?: number;
  readonly ttftMape?: number;
  readonly slos?: Slos;
}

const LIMITATIONS = [
  "Only requests that completed on both sides are compared; trace_info.left_out counts the rest.",
  "The simulator knows only the shared prefixes that the trace shows, and starts with a cold cache.",
  "Speculative decoding, offloading and other clients of the same server are not modelled.",
];

export function calibrationReport(
  { pairs, leftOut, ...counts }: Pairing,
  { rttUs = 0, ttftMape: threshold = DEFAULT_TTFT_MAPE, slos }: ReportOptions = {},
): CalibrationReport {
  const metrics: Metrics = Object.fromEntries(SLO_METRICS.flatMap((metric) => {
    const { real, sim } = valuesOf(pairs, metric);
    return real.length > 0 ? [[metric, compare(real, sim)]] : [];
  }));
  const mape = metrics.ttft?.request_level.mape;
  return {
    report_version: CALIBRATION_VERSION,
    trace_info: {
      num_requests: Object.values(leftOut).reduce((sum, count) => sum + count, pairs.length),
      warm_up_excluded: leftOut.warm_up,
      matched_pairs: pairs.length,
      follow_up_pairs: pairs.filter(({ request }) => request.round > 0).length,
      token_mismatches: counts.tokenMismatches,
      itl_dropped: counts.itlDropped,
      left_out: leftOut,
      unknown_sim_results: counts.unknownResults,
      network_rtt_us: rttUs,
    },
    metrics,
    config_match: {},
    known_limitations: LIMITATIONS,
    ...(mape !== undefined && { ttft_tolerance: { mape, threshold, within: mape <= threshold } }),
    ...(slos && { goodput: goodputOf(pairs, slos) }),
  };
}

/** Everything that makes the comparison less than the whole story. */
export function omissionsOf({ trace_info: info }: CalibrationReport): string[] {
  const { not_completed: failed, bad_timing: odd, no_sim_result: unpaired } = info.left_out;
  const of = `of ${info.num_requests} requests`;
  return [
    failed > 0 && `${failed} ${of} did not complete on the real server, and are left out`,
    odd > 0 && `${odd} ${of} have impossible times, and are left out`,
    unpaired > 0 && `${unpaired} ${of} did not complete in the simulation, and are left out`,
    info.unknown_sim_results > 0 &&
    `${info.unknown_sim_results} simulated results have ids that the trace lacks`,
    info.token_mismatches > 0 &&
    `${info.token_mismatches} pairs differ in their token counts; were the results made from this trace?`,
    info.itl_dropped > 0 && `${info.itl_dropped} requests have chunk times that run backwards`,
  ].filter((message) => typeof message === "string");
}

function goodputOf(pairs: readonly Pair[], slos: Slos): Goodput {
  const endUs = pairs.reduce((us, { request }) => Math.max(us, request.sentUs + request.e2eUs), 0);
  const seconds = (endUs - pairs[0].request.sentUs) / 1e6;
  const classes = [...Map.groupBy(pairs, ({ request }) => request.sloClass || DEFAULT_CLASS)];
  const byClass = <T>(valueOf: (limits: SloLimits, members: Pair[]) => T): Record<string, T> =>
    Object.fromEntries(
      classes.map(([name, members]) => [name, valueOf(limitsFor(slos, name), members)]),
    );
  return {
    targets: byClass(({ ttft = 0, itl = 0, e2e = 0 }) => {
      return { TTFTMs: ttft / 1000, ITLMs: itl / 1000, E2EMs: e2e / 1000 };
    }),
    per_class: byClass((limits, members) => {
      const figures = (["real", "sim"] as const).flatMap((side) => {
        const meeting = (limits: SloLimits): number =>
          members.filter((pair) => {
            // A reply of one token has no gap to be over a limit.
            const { ttft = BLANK, itl = pair.request.outputTokens > 1 ? BLANK : 0, e2e } =
              pair[side];
            return withinLimits(limits, ttft, itl, e2e);
          }).length;
        const byMetric = Object.entries(limits)
          .map(([metric, us]) => [metric, rounded(meeting({ [metric]: us }) / members.length)]);
        return [
          [`${side}_slo_attainment`, rounded(meeting(limits) / members.length)],
          [`${side}_goodput_rps`, rounded(meeting(limits) / seconds)],
          [`${side}_attainment_by_dim`, Object.fromEntries(byMetric)],
        ];
      });
      return { count: members.length, ...Object.fromEntries(figures) };
    }),
  };
}
