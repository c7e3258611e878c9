import { InputError } from "../errors.ts";
import type { TraceHeader } from "./header.ts";
import { groupSessions, type Sessions } from "./sessions.ts";
import type { TraceTable } from "./table.ts";

/** A trace that has been checked: it has rows, distinct ids and sound sessions. */
export interface Trace {
  readonly header: TraceHeader;
  readonly table: TraceTable;
  readonly sessions: Sessions;
  /** The format that it was read from, such as `v2` or `mooncake`. */
  readonly format: string;
  readonly interpretation?: Interpretation;
  /** The first row of each benchmark, if its file holds benchmarks. */
  readonly runs?: readonly number[];
}

/** How a reader took what its file left open, under the keys that `inspect` shows. */
export interface Interpretation {
  /** A table's columns by their roles. */
  columns?: Record<string, string>;
  time_unit?: string;
  hash_block_size?: number;
  /** How many entries did not become requests, by kind. */
  left_out?: Record<string, number>;
}

/** Checks the rows and groups them into sessions. */
export function makeTrace(header: TraceHeader, table: TraceTable, format = "v2"): Trace {
  if (table.length === 0) throw emptyTraceError(table.source);
  checkDistinctIds(table);
  return { header, table, sessions: groupSessions(table), format };
}

export function emptyTraceError(source: string): InputError {
  return new InputError(
    `${source}: the trace is empty; give one with at least one request, or make one with ` +
      "`replay generate`",
  );
}

function checkDistinctIds(table: TraceTable): void {
  const { requestId } = table.columns;
  let sorted = 1;
  while (sorted < table.length && requestId.get(sorted) > requestId.get(sorted - 1)) sorted++;
  if (sorted === table.length) return;
  const ids = new Float64Array(table.length).map((_, row) => requestId.get(row));
  const repeated = ids.toSorted().find((id, at, sorted) => at > 0 && id === sorted[at - 1]);
  if (repeated === undefined) return;
  throw new InputError(
    `${table.place(ids.lastIndexOf(repeated))}: request_id ${repeated} is also that of ` +
      `${table.place(ids.indexOf(repeated))}; give each row its own id, or remove the column`,
  );
}
