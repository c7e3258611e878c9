// The summary of a run. Its keys are a contract: add, but never rename or remove.
import type { Engine } from "../engine/engine.ts";
import { COMPLETED, type Outcomes } from "../engine/outcomes.ts";
import type { ProgramCounts } from "../routing/program_scheduler.ts";
import type { NumberColumn, TextColumn } from "../trace/column.ts";
import { BLANK } from "../trace/record.ts";
import { Backlog } from "./backlog.ts";
import {
  type Bottleneck,
  type TtftBreakdown,
  ttftBreakdown,
  type TtftParts,
  UNKNOWN_BOTTLENECK,
} from "./bottleneck.ts";
import { type LatencyFigures, latencyFigures, rounded, type Spread, toMs } from "./figures.ts";
import { figuresOfGroup, type GroupFigures, groupFigures } from "./groups.ts";
import { engineHealth, type HealthCheck, healthCheck } from "./health.ts";
import { spreadOfRows } from "./ranks.ts";
import { type SessionFigures, sessionFigures } from "./session_figures.ts";
import type { Settings } from "./settings.ts";
import { DEFAULT_CLASS, limitsByRow, type Slos } from "./slo.ts";
import { type GoodputFigures, Sums, type ThroughputFigures } from "./sums.ts";

/** The part of a summary that costs nothing to work out. */
export interface RequestCounts {
  readonly total_requests: number;
  readonly completed_requests: number;
  readonly failed_requests: number;
  readonly timed_out_requests: number;
  readonly dropped_unservable: number;
  readonly cancelled_requests: number;
  readonly still_queued: number;
  readonly still_running: number;
  readonly not_started_requests: number;
  readonly injected_requests: number;
  readonly length_capped_requests: number;
  /** Left out of every other figure. */
  readonly warm_up_requests: number;
}

export interface EngineFigures {
  readonly events: number;
  readonly sessions_spawned: number;
  readonly sessions_completed: number;
  readonly sessions_held_back: number;
  readonly cohorts: number;
  readonly mean_cohort_size: number | null;
  readonly peak_queue_depth: number;
  readonly peak_active_sessions: number;
}

export interface Summary
  extends
    RequestCounts,
    ThroughputFigures,
    LatencyFigures<"ttft">,
    LatencyFigures<"itl">,
    LatencyFigures<"e2e">,
    Partial<LatencyFigures<"paused">>,
    Partial<GoodputFigures> {
  /** Null where only the server knows. */
  readonly preemption_count: number | null;
  readonly scheduling_delay_p99_ms: number | null;
  readonly cache_hit_rate: number | null;
  /** Why the run ended before its plan did, if it did. */
  readonly stop_reason: string | null;
  /** Requests that failed, timed out or were dropped, by cause. */
  readonly failures: Record<string, number>;
  readonly per_class?: Record<string, GroupFigures>;
  readonly per_tenant?: Record<string, GroupFigures>;
  readonly sessions: SessionFigures;
  readonly bottleneck: Bottleneck;
  readonly ttft_breakdown: TtftBreakdown;
  /** What a program scheduler did, if one ran. */
  readonly programs?: ProgramCounts;
  readonly engine?: EngineFigures;
  readonly health: readonly HealthCheck[];
  readonly settings?: Settings;
}

export interface SummaryContext {
  readonly slos?: Slos;
  /** The engine that made the outcomes, for its own figures and health checks. */
  readonly engine?: Engine;
  readonly preemptions?: number;
  readonly programs?: ProgramCounts;
  readonly bottleneck?: Bottleneck;
  readonly ttftParts?: TtftParts;
  /** Further checks. */
  readonly health?: readonly HealthCheck[];
}

export function requestCounts(outcomes: Outcomes): RequestCounts {
  const total = outcomes.counts.reduce((sum, count) => sum + count);
  return {
    total_requests: total,
    completed_requests: outcomes.count("completed"),
    failed_requests: outcomes.count("failed"),
    timed_out_requests: outcomes.count("timed_out"),
    dropped_unservable: outcomes.count("dropped"),
    cancelled_requests: outcomes.count("cancelled"),
    still_queued: outcomes.count("still_queued"),
    still_running: outcomes.count("still_running"),
    not_started_requests: outcomes.count("not_started"),
    injected_requests: total - outcomes.count("cancelled") - outcomes.count("not_started"),
    length_capped_requests: outcomes.lengthCapped,
    warm_up_requests: outcomes.warmUp,
  };
}

/** The requests that failed, timed out or were dropped. */
export function failedRequests(counts: RequestCounts): number {
  return counts.failed_requests + counts.timed_out_requests + counts.dropped_unservable;
}

/** Summarises the requests that have ended so far. */
export function summarize(outcomes: Outcomes, context: SummaryContext = {}): Summary {
  const { engine, slos, programs } = context;
  const limitsAt = slos && limitsByRow(outcomes, slos);
  const sums = new Sums();
  for (let row = 0; row < outcomes.length; row++) sums.add(outcomes, row, limitsAt?.(row));
  const { seconds } = sums;
  const counts = requestCounts(outcomes);
  const failures = failuresByCause(outcomes);
  const { sloClass, tenant, queuedUs, pausedUs, ttftUs, e2eUs } = outcomes;
  const ttft = completedSpread(outcomes, ttftUs);
  const e2e = completedSpread(outcomes, e2eUs);
  const groups = (column: TextColumn): Record<string, GroupFigures> =>
    column.used || outcomes.length === 0
      ? groupFigures(outcomes, column, seconds, limitsAt)
      : { [DEFAULT_CLASS]: figuresOfGroup(sums, { ttft, e2e }, slos && seconds) };
  return {
    ...counts,
    preemption_count: context.preemptions ?? null,
    scheduling_delay_p99_ms: toMs(
      spreadOfRows(outcomes.length, (row) => queuedUs.get(row)).percentile(99),
    ),
    ...sums.throughput(),
    ...latencyFigures("ttft", ttft),
    ...latencyFigures("itl", outcomes.itlUs),
    ...latencyFigures("e2e", e2e),
    ...((programs || pausedUs.used) &&
      latencyFigures("paused", completedSpread(outcomes, pausedUs))),
    cache_hit_rate: sums.cacheHitRate,
    ...(slos && sums.goodput()),
    stop_reason: engine?.stopReason ?? null,
    failures,
    ...((slos || sloClass.used) && {
      per_class: groups(sloClass),
    }),
    ...(tenant.used && { per_tenant: groups(tenant) }),
    sessions: sessionFigures(outcomes),
    bottleneck: context.bottleneck ?? UNKNOWN_BOTTLENECK,
    ttft_breakdown: ttftBreakdown(ttft.mean, context.ttftParts),
    ...(programs && { programs: { ...programs } }),
    ...(engine && { engine: engineFigures(engine) }),
    health: [
      ...(engine ? engineHealth(engine) : []),
      ...(context.health ?? []),
      ...rowHealth(counts, failures, outcomes.isBounded ? undefined : Backlog.of(outcomes)),
    ],
  };
}

function completedSpread({ fate, length }: Outcomes, column: NumberColumn): Spread {
  return spreadOfRows(length, (row) => fate.get(row) === COMPLETED ? column.get(row) : BLANK);
}

/** The checks that rows alone decide. */
export const ROW_CHECKS = ["failures", "queue_growth"];

/** @param backlog Absent where a fixed number of sessions bounds the queue. */
export function rowHealth(
  counts: RequestCounts,
  failures: Summary["failures"],
  backlog?: Backlog,
): HealthCheck[] {
  const { total_requests: total, cancelled_requests: cancelled } = counts;
  const failed = failedRequests(counts);
  const causes = commonestFailures({ failures }).map(([cause, count]) => `${count} ${cause}`);
  const fault = failed > 0 &&
    `${failed} of ${total} requests failed (${causes.join("; ")}), and are not in the latencies` +
      (cancelled > 0 ? `; ${cancelled} later rounds were cancelled` : "");
  return [healthCheck("failures", { failed }, fault), ...(backlog ? [backlog.check()] : [])];
}

function failuresByCause({ cause, length }: Outcomes): Record<string, number> {
  const counts = cause.texts.map(() => 0);
  for (let row = 0; cause.used && row < length; row++) counts[cause.code(row)]++;
  const entries = cause.texts.map((text, code) => [text, counts[code]] as const).slice(1);
  return Object.fromEntries(entries.sort((a, b) => b[1] - a[1] || (a[0] < b[0] ? -1 : 1)));
}

/** Causes of failure with their counts, commonest first. Past four, all but three count as one. */
export function commonestFailures(
  { failures }: Pick<Summary, "failures">,
): [cause: string, count: number][] {
  const all = Object.entries(failures);
  if (all.length <= 4) return all;
  const rest = all.slice(3).reduce((sum, [, count]) => sum + count, 0);
  return [...all.slice(0, 3), [`of ${all.length - 3} other causes`, rest]];
}

export function engineFigures({ stats, spawner }: Engine): EngineFigures {
  return {
    events: stats.events,
    sessions_spawned: spawner.spawned,
    sessions_completed: spawner.spawned - spawner.active.size,
    sessions_held_back: spawner.held,
    cohorts: stats.cohorts,
    mean_cohort_size: rounded(stats.sent / stats.cohorts, 3),
    peak_queue_depth: stats.peakQueueDepth,
    peak_active_sessions: spawner.peakActive,
  };
}
