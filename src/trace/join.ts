// Several traces as one, and the benchmarks of one file as several.
import { InputError } from "../errors.ts";
import type { TextColumn } from "./column.ts";
import { caveatsOf, type TraceHeader, withCaveats } from "./header.ts";
import { MEASURED_TIMES } from "./record.ts";
import { TraceTable } from "./table.ts";
import { shiftUsOf } from "./timeline.ts";
import { makeTrace, type Trace } from "./trace.ts";

/**
 * Lays unrelated traces over each other, so that all start at once. Request ids move up, a name of a
 * session or a prefix group that is taken gets a suffix, and hash ids get the trace's number, so that
 * nothing is shared by accident.
 */
export function joinTraces(traces: readonly Trace[], source: string): Trace {
  if (traces.length === 1) return traces[0];
  const header = joinHeaders(traces);
  const joined = new TraceTable(source);
  const [sessionNames, groupNames] = [new Set<string>(), new Set<string>()];
  // Above 0, since a send at 0 would read as not recorded.
  const timed = traces.find(({ table }) => table.columns.sendUs.used)?.table;
  const epochUs = timed ? Math.max(1, shiftUsOf(timed) + firstArrivalUs(timed)) : 0;
  let firstId = 0;
  traces.forEach(({ table }, index) => {
    const { sessionId, prefixGroup } = table.columns;
    const sessions = freshNames(sessionId, sessionNames, index);
    const groups = freshNames(prefixGroup, groupNames, index);
    const originUs = firstArrivalUs(table);
    const movedUs = epochUs - shiftUsOf(table) - originUs;
    let nextId = firstId;
    for (let row = 0; row < table.length; row++) {
      const record = table.record(row);
      record.requestId += firstId;
      record.sessionId = sessions[sessionId.code(row)];
      record.prefixGroup = groups[prefixGroup.code(row)];
      // Blocks are shared only while the leading ids agree, so the first can carry the scope.
      if (record.hashIds !== "") record.hashIds = `${index}:${record.hashIds}`;
      record.arrivalUs -= originUs;
      if (record.deadlineUs > 0) record.deadlineUs = Math.max(1, record.deadlineUs - originUs);
      for (const field of MEASURED_TIMES) {
        if (record[field] > 0) record[field] = Math.max(1, record[field] + movedUs);
      }
      nextId = Math.max(nextId, record.requestId + 1);
      joined.append(record);
    }
    firstId = nextId;
  });
  if (firstId > Number.MAX_SAFE_INTEGER) {
    for (let row = 0; row < joined.length; row++) joined.columns.requestId.set(row, row);
  }
  const format = [...new Set(traces.map((trace) => trace.format))].join("+");
  return makeTrace(header, joined, format);
}

/** A trace for each benchmark of a file that holds several. */
export function splitRuns(trace: Trace): Trace[] {
  const { table, runs = [] } = trace;
  if (runs.length < 2) return [trace];
  return runs.map((first, at) => {
    const part = new TraceTable(`${table.source} (benchmark ${at + 1})`);
    for (let row = first; row < (runs[at + 1] ?? table.length); row++) {
      part.append({ ...table.record(row), requestId: row - first });
    }
    const { arrivalUs } = part.columns;
    const originUs = firstArrivalUs(part);
    for (let row = 0; row < part.length; row++) arrivalUs.set(row, arrivalUs.get(row) - originUs);
    return makeTrace(trace.header, part, trace.format);
  });
}

function firstArrivalUs({ columns, length }: TraceTable): number {
  let firstUs = Infinity;
  for (let row = 0; row < length; row++) firstUs = Math.min(firstUs, columns.arrivalUs.get(row));
  return firstUs;
}

/** A column's texts by code, each changed until it is not `taken`. */
function freshNames(column: TextColumn, taken: Set<string>, index: number): string[] {
  return column.texts.map((name) => {
    while (name !== "" && taken.has(name)) name = `${name}/${index}`;
    taken.add(name);
    return name;
  });
}

function joinHeaders(traces: readonly Trace[]): TraceHeader {
  const chats = traces.filter(({ sessions, table }) => sessions.count < table.length);
  const growthOf = (trace: Trace): string => trace.header.session_context_growth || "none";
  const odd = chats.find((trace) => growthOf(trace) !== growthOf(chats[0]));
  if (odd) {
    throw new InputError(
      `${odd.table.source} and ${chats[0].table.source} differ in session_context_growth, so ` +
        "their lengths mean different things; replay or convert them one at a time",
    );
  }
  const headers = traces.map((trace) => trace.header);
  const caveats = headers.flatMap(caveatsOf);
  if (headers.some((header) => header.notes?.unfinished)) {
    caveats.push("a recording in it did not finish; requests that were in flight are not in it");
  }
  const isWarm = ({ header, table }: Trace): boolean => {
    for (let row = 0; header.warm_up_requests > 0 && row < table.length; row++) {
      if (table.columns.requestId.get(row) < header.warm_up_requests) return true;
    }
    return false;
  };
  if (traces.slice(1).some(isWarm)) {
    caveats.push("only the first of the joined traces keeps its warm-up; the others' is measured");
  }
  const history = chats[0]?.header.notes?.history;
  const notes = {
    overlaid: true,
    ...(headers.some((header) => header.notes?.untimed) && { untimed: true }),
    ...(history && chats.every((chat) => chat.header.notes?.history === history) && { history }),
  };
  const { observed_kv_metrics: _, ...keys } = (chats[0] ?? traces[0]).header;
  const servers = new Set(headers.flatMap(({ server }) => server?.model ?? []));
  if (servers.size > 1) delete keys.server;
  const warmUp = isWarm(traces[0]) ? headers[0].warm_up_requests : 0;
  return withCaveats({ ...keys, warm_up_requests: warmUp, notes }, caveats);
}
