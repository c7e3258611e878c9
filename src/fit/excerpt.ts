// A few stretches of a long trace determine a server as well as all of it does, at a small part of
// the cost. Each stretch begins and ends with requests that are simulated but not compared, since
// they ran beside others that the excerpt lacks.
import { spreadOf } from "../summary/figures.ts";
import { TraceTable } from "../trace/table.ts";
import { makeTrace, type Trace } from "../trace/trace.ts";
import type { ObservedRun } from "./observed.ts";
import { inFlightAtSend } from "./occupancy.ts";

export interface Excerpt {
  readonly trace: Trace;
  /** The ids of the requests that have their neighbours. */
  readonly compared: ReadonlySet<number>;
}

/** Where stretches lie, as shares of the trace. One more lies at its busiest. */
const PLACES = [0.2, 0.45, 0.8];
/** An excerpt of more than this share saves too little. */
const MOST_SHARE = 0.6;

/** About `size` requests to compare. Undefined if the run is to be taken whole. */
export function excerptOf({ requests, trace }: ObservedRun, size: number): Excerpt | undefined {
  if (size > requests.length * MOST_SHARE) return undefined;
  const spanUs = spreadOf(Float64Array.from(requests, ({ e2eUs }) => e2eUs)).percentile(90);
  const loads = [...inFlightAtSend(requests).values()];
  const busiest = loads.indexOf(loads.reduce((a, b) => Math.max(a, b)));
  const half = Math.ceil(size / (PLACES.length + 1) / 2);
  const compared = new Set<number>();
  const windows = [busiest, ...PLACES.map((share) => Math.floor(share * requests.length))]
    .map((middle) => {
      const inner = requests.slice(Math.max(0, middle - half), middle + half);
      const untilUs = inner.at(-1)!.sentUs + spanUs / 2;
      for (const { id, sentUs, e2eUs } of inner) if (sentUs + e2eUs <= untilUs) compared.add(id);
      return { fromUs: inner[0].sentUs - spanUs, untilUs };
    });
  const ids = new Set(
    requests.filter(({ sentUs }) => windows.some((w) => sentUs >= w.fromUs && sentUs <= w.untilUs))
      .map(({ id }) => id),
  );
  // Whole sessions, so that a round finds its history in the cache.
  const { table, sessions: { count, first, rows } } = trace;
  const kept = new TraceTable(table.source);
  for (let session = 0; session < count; session++) {
    const own = rows.subarray(first[session], first[session + 1]);
    if (!own.some((row) => ids.has(table.columns.requestId.get(row)))) continue;
    for (const row of own) kept.append(table.record(row));
  }
  if (kept.length > table.length * MOST_SHARE || compared.size < size / 2) return undefined;
  return { trace: makeTrace(trace.header, kept, trace.format), compared };
}
