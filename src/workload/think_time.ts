import type { Warn } from "../errors.ts";
import { BLANK } from "../trace/record.ts";
import { parentsOf } from "../trace/sessions.ts";
import { shiftUsOf, startUsOf } from "../trace/timeline.ts";
import type { Trace } from "../trace/trace.ts";

export const THINK_TIME_SOURCES = ["auto", "arrival-gap"] as const;
export type ThinkTimeSource = typeof THINK_TIME_SOURCES[number];

/**
 * The think time before each round as the trace tells it, by slot: the row's own, else the time
 * since its parents' last chunk, else the gap between arrivals.
 */
export function recordedThinkTimesUs(
  { table, sessions }: Trace,
  source: ThinkTimeSource,
  warn: Warn,
): Float64Array {
  const { thinkTimeUs, lastChunkUs, arrivalUs } = table.columns;
  const shiftUs = shiftUsOf(table);
  const timesUs = new Float64Array(table.length);
  let gaps = 0;
  for (let session = 0; session < sessions.count; session++) {
    const first = sessions.first[session];
    const graph = sessions.graphs.get(session);
    for (let slot = first; slot < sessions.first[session + 1]; slot++) {
      const row = sessions.rows[slot];
      if (source === "auto" && thinkTimeUs.get(row) !== BLANK) {
        timesUs[slot] = thinkTimeUs.get(row);
        continue;
      }
      const parents = parentsOf(graph, slot - first);
      if (parents.length === 0) continue;
      let lastArrivalUs = 0;
      let lastEndUs = 0;
      let isTimed = source === "auto";
      for (const parent of parents) {
        const parentRow = sessions.rows[first + parent];
        lastArrivalUs = Math.max(lastArrivalUs, arrivalUs.get(parentRow));
        lastEndUs = Math.max(lastEndUs, lastChunkUs.get(parentRow));
        isTimed &&= lastChunkUs.get(parentRow) > 0;
      }
      if (!isTimed) gaps++;
      const us = isTimed
        ? startUsOf(table, row, shiftUs) - (lastEndUs - shiftUs)
        : arrivalUs.get(row) - lastArrivalUs;
      timesUs[slot] = Math.max(0, us);
    }
  }
  if (gaps > 0 && source === "auto") {
    warn(
      `${gaps} rounds have no recorded think time, so the gap between arrivals stands in. It ` +
        "includes the old service time, which lowers the load; --think-time-ms sets your own",
    );
  }
  return timesUs;
}

/** Writes `mostUs` into each row whose think time is longer, however the trace tells it. */
export function capThinkTimes(trace: Trace, mostUs: number): void {
  const { thinkTimeUs } = trace.table.columns;
  recordedThinkTimesUs(trace, "auto", () => {}).forEach((us, slot) => {
    if (us > mostUs) thinkTimeUs.set(trace.sessions.rows[slot], mostUs);
  });
}
