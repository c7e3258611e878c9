import type { TraceTable } from "./table.ts";

/** A trace's times on one clock, that of its arrivals. */
export interface Timeline {
  /** By row: its send time where it has one, else its arrival. */
  readonly startUs: Float64Array;
  /** Subtract this from a send or chunk time, which may be Unix time, to get onto that clock. */
  readonly shiftUs: number;
}

/** The {@link Timeline}'s `shiftUs`: the smallest send − arrival. */
export function shiftUsOf(table: TraceTable): number {
  const { arrivalUs, sendUs } = table.columns;
  let shiftUs = Infinity;
  for (let row = 0; sendUs.used && row < table.length; row++) {
    if (sendUs.get(row) > 0) shiftUs = Math.min(shiftUs, sendUs.get(row) - arrivalUs.get(row));
  }
  return shiftUs === Infinity ? 0 : shiftUs;
}

/** A row's send time where it has one, else its arrival, on the clock of the arrivals. */
export function startUsOf({ columns }: TraceTable, row: number, shiftUs: number): number {
  const sendUs = columns.sendUs.get(row);
  return sendUs > 0 ? sendUs - shiftUs : columns.arrivalUs.get(row);
}

export function timelineOf(table: TraceTable): Timeline {
  const shiftUs = shiftUsOf(table);
  const startUs = new Float64Array(table.length);
  for (let row = 0; row < table.length; row++) startUs[row] = startUsOf(table, row, shiftUs);
  return { startUs, shiftUs };
}
