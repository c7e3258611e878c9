// What one run tells a sweep, simulated or live.
import type { Engine } from "../../engine/engine.ts";
import type { Bottleneck } from "../../summary/bottleneck.ts";
import { rounded, STATISTICS } from "../../summary/figures.ts";
import { SLO_METRICS, type Slos } from "../../summary/slo.ts";
import type { Summary } from "../../summary/summary.ts";
import type { TrialEnd } from "./trial.ts";

/** The summary's figures that a point keeps, under the same names. */
export const KEPT_FIGURES = [
  "injected_requests",
  "completed_requests",
  "duration_s",
  "responses_per_sec",
  "tokens_per_sec",
  ...SLO_METRICS.flatMap((metric) => STATISTICS.map((name) => `${metric}_${name}_ms` as const)),
  "cache_hit_rate",
  "preemption_count",
] as const;

export interface Measurement extends Pick<Summary, typeof KEPT_FIGURES[number]> {
  /** Null without SLOs. */
  readonly slo_attainment: number | null;
  /** The same, had every request that cannot be judged missed. A point passes by this. */
  readonly slo_attainment_floor?: number | null;
  readonly slo_unjudged_requests?: number;
  readonly goodput_rps: number | null;
  /** Of each class that has limits of its own. */
  readonly class_attainment: Record<string, number>;
  /** `unknown`: no growth showed, but the run was too short to have settled. */
  readonly queue: "steady" | "growing" | "unknown";
  /** As `--num-sessions` and `--rampup-seconds`, these make the same run again. */
  readonly num_sessions: number;
  readonly rampup_seconds: number | null;
  readonly mean_session_s: number;
  /** From the first session's start to the last one's. */
  readonly window_s: number;
  /** Points that the first release saved have none. */
  readonly bottleneck?: Bottleneck;
  /** Live, at a rate: the share of that rate at which sessions were really started. */
  readonly sent_share?: number;
  /** How a job with a trial ended. The figures of one that was cut are of its start alone. */
  readonly trial?: TrialEnd;
  /** The causes of failures, and the health checks that failed. */
  readonly warnings: readonly string[];
}

/** Sessions must keep starting for this many of their own lengths before a run counts as settled. */
const SETTLED_LENGTHS = 10;
const SETTLED_REQUESTS = 30;
const LEAST_SENT_SHARE = 0.95;

/** Call this before the run, and what it returns after it. */
export function measuring(engine: Engine, slos?: Slos): (summary: Summary) => Measurement {
  let sessionsUs = 0;
  let windowUs = 0;
  engine.observe({
    onSession(type, _session, nowUs): void {
      sessionsUs += type === "spawn" ? -nowUs : nowUs;
      if (type === "spawn") windowUs = nowUs;
    },
  });
  return (summary) => {
    const { spawner, traffic } = engine;
    const sessionUs = sessionsUs / spawner.spawned;
    const failed = summary.health.filter(({ passed }) => !passed);
    // A fixed number of sessions bounds the queue, however long it is.
    const isGrowing = traffic.kind !== "concurrent" &&
      (spawner.held > 0 || failed.some(({ name }) => name === "queue_growth"));
    const isSettled = windowUs >= SETTLED_LENGTHS * sessionUs &&
      summary.injected_requests >= SETTLED_REQUESTS;
    return {
      slo_attainment: summary.slo_attainment ?? null,
      slo_attainment_floor: summary.slo_attainment_floor ?? null,
      slo_unjudged_requests: summary.slo_unjudged_requests ?? 0,
      class_attainment: classAttainment(summary, slos),
      queue: isGrowing ? "growing" : isSettled ? "steady" : "unknown",
      goodput_rps: summary.goodput_rps ?? null,
      ...Object.fromEntries(KEPT_FIGURES.map((key) => [key, summary[key]])) as Pick<
        Summary,
        typeof KEPT_FIGURES[number]
      >,
      num_sessions: spawner.spawned,
      rampup_seconds: traffic.kind === "concurrent" ? traffic.rampupUs / 1e6 : null,
      mean_session_s: rounded(sessionUs / 1e6) ?? 0,
      window_s: windowUs / 1e6,
      bottleneck: summary.bottleneck,
      // A growing queue is what a search looks for, and has its own key.
      warnings: failed.filter(({ name }) => name !== "queue_growth")
        .map(({ name, note }) => name === "failures" ? note! : `health check ${name}: ${note}`),
    };
  };
}

/** Why a run falls short of an attainment, or null if it does not. */
export function shortfallOf(measurement: Measurement, attainment: number): string | null {
  if (measurement.queue === "growing") return "the queue grows";
  const percent = (share: number): string => `${Math.floor(share * 1e4 + 1e-6) / 100} %`;
  const { sent_share: sent = 1 } = measurement;
  if (sent < LEAST_SENT_SHARE) return `the client sent only ${percent(sent)} of that rate`;
  const { slo_attainment: judged, slo_unjudged_requests: unjudged } = measurement;
  const overall = measurement.slo_attainment_floor ?? judged ?? 0;
  if (overall < attainment && unjudged && (judged ?? 1) >= attainment) {
    return `${unjudged} requests cannot be judged, since their tokens were not streamed as they came`;
  }
  if (overall < attainment) return `${percent(overall)} of requests meet the SLO`;
  // A small class must not hide behind a large one.
  const short = Object.entries(measurement.class_attainment)
    .find(([, share]) => share < attainment);
  return short ? `${percent(short[1])} of ${short[0]} requests meet the SLO` : null;
}

function classAttainment(summary: Summary, slos?: Slos): Record<string, number> {
  return Object.fromEntries(
    Object.entries(summary.per_class ?? {}).flatMap(([name, { slo_attainment_floor: share }]) => {
      const isNamed = slos?.byClass.some(([named]) => named === name.toLowerCase());
      return isNamed && typeof share === "number" ? [[name, share]] : [];
    }),
  );
}
