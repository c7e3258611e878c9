// What a trace asks of a server, told without running it.
import { BLANK, STATUSES } from "../trace/record.ts";
import { timelineOf } from "../trace/timeline.ts";
import type { Workload } from "../workload/workload.ts";
import { rounded, rowsWhere, type Spread, spreadOver } from "./figures.ts";

type Distribution = Record<"min" | "mean" | "p50" | "p90" | "p99" | "max", number | null>;

export interface TraceDescription {
  readonly format: string;
  readonly mode: string;
  readonly requests: number;
  readonly sessions: number;
  readonly branching_sessions: number;
  readonly lone_requests: number;
  readonly duration_s: number;
  readonly requests_per_sec: number | null;
  /** Lone requests count as sessions here, as they do for `--session-rate`. */
  readonly sessions_per_sec: number | null;
  readonly total_input_tokens: number;
  readonly total_output_tokens: number;
  /** With one endless cache of `blockTokens` blocks. */
  readonly best_cache_hit_rate: number | null;
  /** Requests with a recorded first and last chunk. */
  readonly timed_requests: number;
  readonly status: Record<string, number>;
  readonly rounds: Distribution;
  readonly input_tokens: Distribution;
  readonly output_tokens: Distribution;
  readonly think_time_ms: Distribution;
}

/** Describes a workload, which must be closed loop for its think times to show. */
export function describeWorkload(workload: Workload, blockTokens: number): TraceDescription {
  const { trace: { table, sessions, header, format }, prompts, sessionStartUs } = workload;
  const { columns } = table;
  const slots = rowsWhere(table.length, () => true);
  const { startUs } = timelineOf(table);
  const starts = spreadOver(slots, (row) => startUs[row]);
  const seconds = (starts.percentile(100) - starts.percentile(0)) / 1e6;
  const sessionSeconds = sessionStartUs[workload.startOrder[sessions.count - 1]] / 1e6;
  const total = (values: Int32Array): number => values.reduce((sum, value) => sum + value, 0);
  const count = (passes: (row: number) => boolean): number =>
    rowsWhere(table.length, passes).length;
  const named = rowsWhere(sessions.count, (session) => workload.blueprint(session).id !== "");
  const thinkTimesUs = recordedWaitsUs(workload, named);
  const byStart = slots.toSorted((a, b) => {
    return startUs[sessions.rows[a]] - startUs[sessions.rows[b]] || a - b;
  });
  return {
    format,
    mode: header.mode,
    requests: table.length,
    sessions: sessions.named,
    branching_sessions: sessions.graphs.size,
    lone_requests: sessions.count - sessions.named,
    duration_s: seconds,
    requests_per_sec: rounded((table.length - 1) / seconds),
    sessions_per_sec: rounded((sessions.count - 1) / sessionSeconds),
    total_input_tokens: total(prompts.promptTokens),
    total_output_tokens: total(prompts.outputTokens),
    best_cache_hit_rate: rounded(
      bestCachedTokens(workload, byStart, blockTokens) / total(prompts.promptTokens),
    ),
    timed_requests: count((row) => {
      return columns.firstChunkUs.get(row) > 0 && columns.lastChunkUs.get(row) > 0;
    }),
    status: Object.fromEntries(
      STATUSES.map((status) => [status, count((row) => columns.status.get(row) === status)]),
    ),
    rounds: distribution(spreadOver(named, (session) => workload.roundsOf(session))),
    input_tokens: distribution(spreadOver(slots, (slot) => prompts.promptTokens[slot])),
    output_tokens: distribution(spreadOver(slots, (slot) => prompts.outputTokens[slot])),
    think_time_ms: distribution(spreadOver(slots, (slot) => thinkTimesUs[slot] / 1000)),
  };
}

function recordedWaitsUs(workload: Workload, sessions: Int32Array): Float64Array {
  const waitsUs = new Float64Array(workload.trace.table.length).fill(BLANK);
  for (const session of sessions) {
    const { firstSlot, rounds, graph } = workload.blueprint(session);
    for (let round = 0; round < rounds; round++) {
      if (graph ? graph.parents[round].length === 0 : round === 0) continue;
      waitsUs[firstSlot + round] = workload.recordedThinkTimesUs![firstSlot + round];
    }
  }
  return waitsUs;
}

/** The prompt tokens that a cache which forgets nothing would serve, by the simulator's rules. */
function bestCachedTokens({ prompts }: Workload, slots: Int32Array, blockTokens: number): number {
  const computedEnds = new Map<number, number>();
  let cached = 0;
  for (const slot of slots) {
    let known = 0;
    for (const { content, end } of prompts.segments(slot, 0)) {
      const computedEnd = computedEnds.get(content) ?? 0;
      known = Math.max(known, Math.min(end, computedEnd));
      // The last token of a reply is never computed.
      const computes = Math.min(end, prompts.totalTokens(slot) - 1);
      if (computes > computedEnd) computedEnds.set(content, computes);
    }
    const usable = Math.min(known, prompts.promptTokens[slot] - 1);
    cached += usable - usable % blockTokens;
  }
  return cached;
}

function distribution(spread: Spread): Distribution {
  const at = (percent: number): number | null => rounded(spread.percentile(percent), 3);
  const mean = rounded(spread.mean, 3);
  return { min: at(0), mean, p50: at(50), p90: at(90), p99: at(99), max: at(100) };
}
