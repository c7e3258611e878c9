import type { TraceTable } from "./table.ts";

/** A trace's times on one clock, that of its arrivals. */
export interface Timeline {
  /** By row: its send time where it has one, else its arrival. */
  readonly startUs: Float64Array;
  /** Subtract this from a send or chunk time, which may be Unix time, to get onto that clock. */
  readonly shiftUs: number;
}

export function timelineOf(table: TraceTable): Timeline {
  const { arrivalUs, sendUs } = table.columns;
  let shiftUs = sendUs.used ? Infinity : 0;
  for (let row = 0; sendUs.used && row < table.length; row++) {
    if (sendUs.get(row) > 0) shiftUs = Math.min(shiftUs, sendUs.get(row) - arrivalUs.get(row));
  }
  if (shiftUs === Infinity) shiftUs = 0;
  const startUs = new Float64Array(table.length);
  for (let row = 0; row < table.length; row++) {
    startUs[row] = sendUs.get(row) > 0 ? sendUs.get(row) - shiftUs : arrivalUs.get(row);
  }
  return { startUs, shiftUs };
}
