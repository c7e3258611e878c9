// Joins the traces of a run's shards into the trace of the whole run.
import * as v from "valibot";
import { InputError } from "../../errors.ts";
import { TraceTable } from "../../trace/table.ts";
import { timelineOf } from "../../trace/timeline.ts";
import { makeTrace, type Trace } from "../../trace/trace.ts";
import { caveatsOf, withCaveats } from "../../trace/header.ts";
import { type Ending, endingIn } from "../../summary/ending.ts";
import { toMs } from "../../summary/figures.ts";
import { type HealthCheck, healthCheck } from "../../summary/health.ts";
import { missingShards, missingText } from "./shard_set.ts";

/** Shards that start further apart than this did not make the load together. */
const MOST_SKEW_US = 1e6;

const count = v.pipe(v.number(), v.integer(), v.minValue(0), v.maxValue(2 ** 50));

/** What a shard notes in its trace's header. */
const NOTE = v.pipe(
  v.object({
    index: count,
    count: v.pipe(count, v.maxValue(1e6)),
    run: v.string(),
  }),
  v.check((note) => note.index < note.count),
);

export interface Merged {
  readonly trace: Trace;
  /** Why the shards are less than the whole run, if they are. */
  readonly gaps: readonly string[];
}

/** Refuses a trace that is no shard, and a foreign or repeated one. */
export function mergeShards(traces: readonly Trace[]): Merged {
  const shards = traces.map((trace) => {
    const name = trace.table.source;
    const note = v.safeParse(NOTE, trace.header.notes?.shard);
    if (note.success) return { ...note.output, name, trace, ending: endingIn(trace.header) };
    throw new InputError(
      `${name} is not the trace of a run with --shard, or its header is not beside it; leave it ` +
        "out, or lay unrelated traces over each other with `replay convert`",
    );
  });
  const missing = missingShards(shards);
  shards.sort((a, b) => a.index - b.index);
  const [{ count, trace: { header } }] = shards;
  const gaps = shards.flatMap(({ index, name, ending, trace }) => {
    const shard = `shard ${index}/${count} (${name})`;
    if (!ending) {
      return [
        `${shard} ${
          trace.header.notes?.unfinished
            ? "did not finish"
            : "has no record of its end, so may not be whole"
        }`,
      ];
    }
    const found = trace.table.length;
    return ending.rows === found ? [] : [`${shard} has ${found} of its ${ending.rows} rows`];
  });
  if (missing.length > 0) gaps.unshift(missingText(missing, count));

  const startsUs = shards.map(({ trace }) => startOf(trace));
  const known = startsUs.filter((us) => us !== undefined);
  const firstUs = known.reduce((a, b) => Math.min(a, b), Infinity);
  const delaysUs = startsUs.map((us = firstUs) => known.length > 0 ? us - firstUs : 0);
  const skewUs = delaysUs.reduce((a, b) => Math.max(a, b));
  const late = `shard ${shards[delaysUs.indexOf(skewUs)].index} started ${toMs(skewUs)} ms after ` +
    "the first, so the load was not the planned one; use --start-at, and check the clocks";
  const faults = shards.flatMap(({ index, ending }) =>
    (ending?.health ?? []).filter(({ passed }) => !passed)
      .map(({ name, note }) => `shard ${index}, ${name}: ${note}`)
  );
  const health = [
    healthCheck("shards", { count, merged: shards.length }, gaps.join("; ") || false),
    healthCheck("shard_starts", { skew_ms: toMs(skewUs) }, skewUs > MOST_SKEW_US && late),
    healthCheck("shard_health", { faults: faults.length }, faults.slice(0, 5).join("; ") || false),
  ];
  const table = joinRows(shards.map(({ trace }) => trace.table), delaysUs);
  const run = joinEndings(shards.map(({ ending }) => ending), table.length, health);
  const { shard: _, unfinished: __, ...kept } = header.notes!;
  const notes = { ...kept, shards: count, run, ...(gaps.length > 0 && { unfinished: true }) };
  const caveats = shards.flatMap(({ trace }) => caveatsOf(trace.header));
  return { trace: makeTrace(withCaveats({ ...header, notes }, caveats), table), gaps };
}

function joinEndings(
  all: readonly (Ending | undefined)[],
  rows: number,
  health: HealthCheck[],
): Ending {
  const endings = all.filter((ending) => ending !== undefined);
  const sum = (valueOf: (ending: Ending) => unknown): number =>
    endings.reduce((total, ending) => total + Number(valueOf(ending) ?? NaN), 0);
  const isWhole = endings.length === all.length && sum((ending) => ending.rows) === rows;
  // A block that all agree on holds for the whole. A count does not.
  const agreed = Object.entries(endings[0]?.figures ?? {}).filter(([key, value]) =>
    endings.every(({ figures }) => JSON.stringify(figures[key]) === JSON.stringify(value))
  );
  return {
    rows,
    stop_reason: endings.find((ending) => ending.stop_reason)?.stop_reason ?? null,
    unstarted_requests: sum((ending) => ending.unstarted_requests),
    unstarted_sessions: sum((ending) => ending.unstarted_sessions),
    bounded: endings.some((ending) => ending.bounded),
    gaps_us: isWhole && endings.every((ending) => ending.gaps_us)
      ? endings.flatMap((ending) => ending.gaps_us!)
      : undefined,
    gauges: all.length === 1 ? endings[0]?.gauges ?? [] : [],
    health,
    figures: Object.fromEntries(
      agreed.filter(([, value]) => all.length === 1 || typeof value === "object"),
    ),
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
