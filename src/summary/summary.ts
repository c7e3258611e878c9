// The summary of a run. Its keys are a contract: add, but never rename or remove.
import type { Engine } from "../engine/engine.ts";
import { COMPLETED, type Outcomes } from "../engine/outcomes.ts";
import type { ProgramCounts } from "../routing/program_scheduler.ts";
import { BLANK } from "../trace/record.ts";
import {
  type Bottleneck,
  type TtftBreakdown,
  ttftBreakdown,
  type TtftParts,
  UNKNOWN_BOTTLENECK,
} from "./bottleneck.ts";
import {
  type LatencyFigures,
  latencyFigures,
  rounded,
  rowsWhere,
  spreadOver,
  toMs,
} from "./figures.ts";
import { type GoodputFigures, goodputFigures, type GroupFigures, groupFigures } from "./groups.ts";
import { engineHealth, type HealthCheck } from "./health.ts";
import { type SessionFigures, sessionFigures } from "./session_figures.ts";
import { sloJudge, type Slos } from "./slo.ts";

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
    LatencyFigures<"ttft">,
    LatencyFigures<"itl">,
    LatencyFigures<"e2e">,
    Partial<LatencyFigures<"paused">>,
    Partial<GoodputFigures> {
  /** Null where only the server knows. */
  readonly preemption_count: number | null;
  readonly scheduling_delay_p99_ms: number | null;
  readonly total_input_tokens: number;
  readonly total_output_tokens: number;
  readonly duration_s: number;
  readonly vllm_estimated_duration_s: number;
  readonly responses_per_sec: number;
  readonly tokens_per_sec: number;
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
  };
}

/** The requests that failed, timed out or were dropped. */
export function failedRequests(counts: RequestCounts): number {
  return counts.failed_requests + counts.timed_out_requests + counts.dropped_unservable;
}

/** Summarises the requests that have ended so far. */
export function summarize(outcomes: Outcomes, context: SummaryContext = {}): Summary {
  const { engine, slos, programs } = context;
  const sent = rowsWhere(outcomes.length, (row) => outcomes.sentUs.get(row) !== BLANK);
  const completed = rowsWhere(outcomes.length, (row) => outcomes.fate.get(row) === COMPLETED);
  const seconds = spanUs(outcomes, sent) / 1e6;
  const tokens = tokenTotals(outcomes, completed);
  const perSecond = (count: number): number => rounded(count / seconds) ?? 0;
  const meetsSlo = slos && sloJudge(outcomes, slos);
  const { sloClass, tenant, queuedUs, pausedUs, ttftUs, e2eUs } = outcomes;
  const ttft = spreadOver(completed, (row) => ttftUs.get(row));
  return {
    ...requestCounts(outcomes),
    preemption_count: context.preemptions ?? null,
    scheduling_delay_p99_ms: toMs(spreadOver(sent, (row) => queuedUs.get(row)).percentile(99)),
    total_input_tokens: tokens.input,
    total_output_tokens: tokens.output,
    duration_s: seconds,
    vllm_estimated_duration_s: seconds,
    responses_per_sec: perSecond(completed.length),
    tokens_per_sec: perSecond(tokens.output),
    ...latencyFigures("ttft", ttft),
    ...latencyFigures("itl", outcomes.itlUs),
    ...latencyFigures("e2e", spreadOver(completed, (row) => e2eUs.get(row))),
    ...((programs || pausedUs.used) &&
      latencyFigures("paused", spreadOver(completed, (row) => pausedUs.get(row)))),
    cache_hit_rate: rounded(tokens.cached / tokens.cacheable),
    ...(meetsSlo && goodputFigures(sent, meetsSlo, seconds)),
    stop_reason: engine?.stopReason ?? null,
    failures: failuresByCause(outcomes),
    ...((slos || sloClass.used) && {
      per_class: groupFigures(outcomes, sloClass, seconds, meetsSlo),
    }),
    ...(tenant.used && { per_tenant: groupFigures(outcomes, tenant, seconds, meetsSlo) }),
    sessions: sessionFigures(outcomes),
    bottleneck: context.bottleneck ?? UNKNOWN_BOTTLENECK,
    ttft_breakdown: ttftBreakdown(ttft.mean, context.ttftParts),
    ...(programs && { programs: { ...programs } }),
    ...(engine && { engine: engineFigures(engine) }),
    health: [...(engine ? engineHealth(engine) : []), ...(context.health ?? [])],
  };
}

function spanUs({ sentUs, e2eUs }: Outcomes, sent: Int32Array): number {
  let firstUs = Infinity;
  let lastUs = 0;
  for (let at = 0; at < sent.length; at++) {
    firstUs = Math.min(firstUs, sentUs.get(sent[at]));
    lastUs = Math.max(lastUs, sentUs.get(sent[at]) + e2eUs.get(sent[at]));
  }
  return Math.max(0, lastUs - firstUs);
}

function tokenTotals(
  outcomes: Outcomes,
  completed: Int32Array,
): Record<"input" | "output" | "cached" | "cacheable", number> {
  const totals = { input: 0, output: 0, cached: 0, cacheable: 0 };
  for (let at = 0; at < completed.length; at++) {
    const row = completed[at];
    totals.input += outcomes.promptTokens.get(row);
    totals.output += outcomes.generatedTokens.get(row);
    if (outcomes.cachedTokens.get(row) === BLANK) continue;
    totals.cached += outcomes.cachedTokens.get(row);
    totals.cacheable += outcomes.promptTokens.get(row);
  }
  return totals;
}

function failuresByCause({ cause, length }: Outcomes): Record<string, number> {
  const counts = cause.texts.map(() => 0);
  for (let row = 0; cause.used && row < length; row++) counts[cause.code(row)]++;
  const entries = cause.texts.map((text, code) => [text, counts[code]] as const).slice(1);
  return Object.fromEntries(entries.sort((a, b) => b[1] - a[1]));
}

/** Causes of failure with their counts, commonest first. Past four, all but three count as one. */
export function commonestFailures({ failures }: Summary): [cause: string, count: number][] {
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
