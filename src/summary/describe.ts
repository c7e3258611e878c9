// What a trace asks of a server, told without running it.
import { BLANK, STATUSES } from "../trace/record.ts";
import { parentsOf } from "../trace/sessions.ts";
import { shiftUsOf, startUsOf } from "../trace/timeline.ts";
import type { Interpretation } from "../trace/trace.ts";
import type { Workload } from "../workload/workload.ts";
import { rounded } from "./figures.ts";
import { spreadOfRows } from "./ranks.ts";

type Distribution = Record<"min" | "mean" | "p50" | "p90" | "p99" | "max", number | null>;

export interface TraceDescription extends Readonly<Interpretation> {
  readonly format: string;
  readonly mode: string;
  /** Present if the file holds several. */
  readonly benchmarks?: number;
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
  const { trace, prompts, sessionStartUs } = workload;
  const { table, sessions, header, format } = trace;
  const { columns } = table;
  const shiftUs = shiftUsOf(table);
  let [firstUs, lastUs, timed] = [Infinity, 0, 0];
  const statuses = new Float64Array(columns.status.texts.length);
  for (let row = 0; row < table.length; row++) {
    const startUs = startUsOf(table, row, shiftUs);
    firstUs = Math.min(firstUs, startUs);
    lastUs = Math.max(lastUs, startUs);
    if (columns.firstChunkUs.get(row) > 0 && columns.lastChunkUs.get(row) > 0) timed++;
    statuses[columns.status.code(row)]++;
  }
  const seconds = (lastUs - firstUs) / 1e6;
  const sessionSeconds = sessionStartUs[workload.startOrder[sessions.count - 1]] / 1e6;
  const total = (values: Int32Array): number => values.reduce((sum, value) => sum + value, 0);
  const cachedTokens = bestCachedTokens(workload, blockTokens);
  const isNamed = (session: number): boolean =>
    columns.sessionId.code(sessions.rows[sessions.first[session]]) !== 0;
  const waitsMs = recordedWaitsMs(workload);
  return {
    format,
    mode: header.mode,
    ...trace.interpretation,
    ...((trace.runs?.length ?? 0) > 1 && { benchmarks: trace.runs!.length }),
    requests: table.length,
    sessions: sessions.named,
    branching_sessions: sessions.graphs.size,
    lone_requests: sessions.count - sessions.named,
    duration_s: seconds,
    requests_per_sec: rounded((table.length - 1) / seconds),
    sessions_per_sec: rounded((sessions.count - 1) / sessionSeconds),
    total_input_tokens: total(prompts.promptTokens),
    total_output_tokens: total(prompts.outputTokens),
    best_cache_hit_rate: rounded(cachedTokens / total(prompts.promptTokens)),
    timed_requests: timed,
    status: Object.fromEntries(
      STATUSES.map((status) => [status, statuses[columns.status.texts.indexOf(status)] ?? 0]),
    ),
    rounds: distributionOf(sessions.count, (at) => isNamed(at) ? workload.roundsOf(at) : BLANK),
    input_tokens: distributionOf(table.length, (slot) => prompts.promptTokens[slot]),
    output_tokens: distributionOf(table.length, (slot) => prompts.outputTokens[slot]),
    think_time_ms: distributionOf(waitsMs.length, (at) => waitsMs[at]),
  };
}

function recordedWaitsMs(
  { trace: { sessions }, recordedThinkTimesUs }: Workload,
): Float64Array {
  const waitsMs = new Float64Array(recordedThinkTimesUs?.length ?? 0);
  let count = 0;
  for (let session = 0; recordedThinkTimesUs && session < sessions.count; session++) {
    const first = sessions.first[session];
    for (let slot = first; slot < sessions.first[session + 1]; slot++) {
      if (parentsOf(sessions.graphs.get(session), slot - first).length === 0) continue;
      waitsMs[count++] = recordedThinkTimesUs[slot] / 1000;
    }
  }
  return waitsMs.subarray(0, count);
}

/** The prompt tokens that a cache which forgets nothing would serve, by the simulator's rules. */
function bestCachedTokens(
  { prompts, trace }: Workload,
  blockTokens: number,
): number {
  const { sessionId, prefixGroup, hashIds } = trace.table.columns;
  if (!sessionId.used && !prefixGroup.used && !hashIds.used) return 0;
  const shiftUs = shiftUsOf(trace.table);
  const startsUs = Float64Array.from(
    trace.sessions.rows,
    (row) => startUsOf(trace.table, row, shiftUs),
  );
  const slots = new Int32Array(startsUs.length).map((_, slot) => slot)
    .sort((a, b) => startsUs[a] - startsUs[b] || a - b);
  const computedEnds = new Int32Array(prompts.contents);
  let cached = 0;
  for (const slot of slots) {
    let known = 0;
    for (const { content, end } of prompts.segments(slot, 0)) {
      const computedEnd = computedEnds[content];
      known = Math.max(known, Math.min(end, computedEnd));
      // The last token of a reply is never computed.
      const computes = Math.min(end, prompts.totalTokens(slot) - 1);
      if (computes > computedEnd) computedEnds[content] = computes;
    }
    const usable = Math.min(known, prompts.promptTokens[slot] - 1);
    cached += usable - usable % blockTokens;
  }
  return cached;
}

function distributionOf(count: number, valueOf: (at: number) => number): Distribution {
  const spread = spreadOfRows(count, valueOf);
  const at = (percent: number): number | null => rounded(spread.percentile(percent), 3);
  const mean = rounded(spread.mean, 3);
  return { min: at(0), mean, p50: at(50), p90: at(90), p99: at(99), max: at(100) };
}
