// Joins the traces of a run's shards into the trace of the whole run.
import * as v from "valibot";
import type { Outcomes } from "../../engine/outcomes.ts";
import type { Shard } from "../../engine/scenario.ts";
import { InputError } from "../../errors.ts";
import { TraceTable } from "../../trace/table.ts";
import { timelineOf } from "../../trace/timeline.ts";
import { makeTrace, type Trace } from "../../trace/trace.ts";
import { toMs } from "../../summary/figures.ts";
import { type HealthCheck, healthCheck } from "../../summary/health.ts";
import { missingShards, missingText } from "./shard_set.ts";
import { requestCounts, type Summary } from "../../summary/summary.ts";

/** Shards that start further apart than this did not make the load together. */
const MOST_SKEW_US = 1e6;

const count = v.pipe(v.number(), v.integer(), v.minValue(0), v.maxValue(2 ** 50));

/** What a shard notes in its trace's header. */
const NOTE = v.pipe(
  v.object({
    index: count,
    count: v.pipe(count, v.maxValue(1e6)),
    run: v.string(),
    /** The rest is what its rows cannot tell, and is added when it ends. */
    rows: v.optional(count),
    stop_reason: v.optional(v.nullable(v.string())),
    unstarted_requests: v.optional(count, 0),
    unstarted_sessions: v.optional(count, 0),
    faults: v.optional(v.array(v.string()), []),
  }),
  v.check((note) => note.index < note.count),
);

export interface Merged {
  readonly trace: Trace;
  /** Why the shards are less than the whole run, if they are. */
  readonly gaps: readonly string[];
  readonly health: readonly HealthCheck[];
  readonly stopReason: string | null;
  /** Of sessions that no shard started, which have no rows. */
  readonly unstarted: { readonly requests: number; readonly sessions: number };
}

/** A shard's note, with how it ended once that is known. */
export function shardNote(
  { index, count }: Shard,
  run: string,
  end?: { readonly outcomes: Outcomes; readonly summary: Summary },
): v.InferInput<typeof NOTE> {
  if (!end) return { index, count, run };
  const { outcomes, summary } = end;
  return {
    index,
    count,
    run,
    rows: outcomes.length,
    stop_reason: summary.stop_reason,
    unstarted_requests: requestCounts(outcomes).total_requests - outcomes.length,
    unstarted_sessions: outcomes.unstartedSessions,
    faults: summary.health.filter((check) => !check.passed)
      .map((check) => `${check.name}: ${check.note}`),
  };
}

/** Refuses a trace that is no shard, and a foreign or repeated one. */
export function mergeShards(traces: readonly Trace[]): Merged {
  const shards = traces.map((trace) => {
    const name = trace.table.source;
    const note = v.safeParse(NOTE, trace.header.notes?.shard);
    if (note.success) return { ...note.output, name, trace };
    throw new InputError(
      `${name} is not the trace of a run with --shard, or its header is not beside it; leave it ` +
        "out, or lay unrelated traces over each other with `replay convert`",
    );
  });
  const missing = missingShards(shards);
  shards.sort((a, b) => a.index - b.index);
  const [{ count, trace: { header } }] = shards;
  const gaps = shards.flatMap(({ index, name, rows, trace }) => {
    const shard = `shard ${index}/${count} (${name})`;
    if (trace.header.notes?.unfinished) return [`${shard} did not finish`];
    const found = trace.table.length;
    return rows === undefined || rows === found
      ? []
      : [`${shard} has ${found} of its ${rows} rows`];
  });
  if (missing.length > 0) gaps.unshift(missingText(missing, count));

  const startsUs = shards.map(({ trace }) => startOf(trace));
  const known = startsUs.filter((us) => us !== undefined);
  const firstUs = known.reduce((a, b) => Math.min(a, b), Infinity);
  const delaysUs = startsUs.map((us = firstUs) => known.length > 0 ? us - firstUs : 0);
  const skewUs = delaysUs.reduce((a, b) => Math.max(a, b));
  const late = `shard ${shards[delaysUs.indexOf(skewUs)].index} started ${toMs(skewUs)} ms after ` +
    "the first, so the load was not the planned one; use --start-at, and check the clocks";
  const faults = shards.flatMap(({ index, faults }) => faults.map((f) => `shard ${index}, ${f}`));
  const sum = (key: "unstarted_requests" | "unstarted_sessions"): number =>
    shards.reduce((total, shard) => total + shard[key], 0);
  const { shard: _, unfinished: __, ...notes } = header.notes!;
  return {
    trace: makeTrace(
      {
        ...header,
        notes: { ...notes, shards: count, ...(gaps.length > 0 && { unfinished: true }) },
      },
      joinRows(shards.map(({ trace }) => trace.table), delaysUs),
    ),
    gaps,
    health: [
      healthCheck("shards", { count, merged: shards.length }, gaps.join("; ") || false),
      healthCheck("shard_starts", { skew_ms: toMs(skewUs) }, skewUs > MOST_SKEW_US && late),
      healthCheck(
        "shard_health",
        { faults: faults.length },
        faults.slice(0, 5).join("; ") || false,
      ),
    ],
    stopReason: shards.find((shard) => shard.stop_reason)?.stop_reason ?? null,
    unstarted: { requests: sum("unstarted_requests"), sessions: sum("unstarted_sessions") },
  };
}

/** When a shard's clock read 0. Unknown if it sent nothing. */
function startOf({ table }: Trace): number | undefined {
  return table.columns.sendUs.used ? timelineOf(table).shiftUs : undefined;
}

/** By request id, with every due time on the clock of the first shard to start. */
function joinRows(tables: readonly TraceTable[], delaysUs: readonly number[]): TraceTable {
  const places = tables.flatMap(({ length, columns }, shard) =>
    Array.from({ length }, (_, row) => ({ shard, row, id: columns.requestId.get(row) }))
  ).sort((a, b) => a.id - b.id);
  const joined = new TraceTable("the merged shards");
  for (const { shard, row } of places) {
    const record = tables[shard].record(row);
    record.arrivalUs += delaysUs[shard];
    if (record.deadlineUs > 0) record.deadlineUs += delaysUs[shard];
    joined.append(record);
  }
  return joined;
}
