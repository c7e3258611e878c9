import { InputError } from "../errors.ts";
import { caveatsOf, withCaveats } from "./header.ts";
import { TraceTable } from "./table.ts";
import { makeTrace, type Trace } from "./trace.ts";

/**
 * Lays unrelated traces over each other, each on its own clock. Request ids move up and a session
 * id that is taken gets a suffix, so that nothing joins by accident.
 */
export function joinTraces(traces: readonly Trace[], source: string): Trace {
  if (traces.length === 1) return traces[0];
  const chats = traces.filter(({ sessions, table }) => sessions.count < table.length);
  const growthOf = (trace: Trace): string => trace.header.session_context_growth || "none";
  const odd = chats.find((trace) => growthOf(trace) !== growthOf(chats[0]));
  if (odd) {
    throw new InputError(
      `${odd.table.source} and ${chats[0].table.source} differ in session_context_growth, so ` +
        "their lengths mean different things; replay or convert them one at a time",
    );
  }
  const joined = new TraceTable(source);
  const taken = new Set<string>();
  let firstId = 0;
  traces.forEach(({ table }, index) => {
    const names = table.columns.sessionId.texts.map((name) => {
      while (name !== "" && taken.has(name)) name = `${name}/${index}`;
      taken.add(name);
      return name;
    });
    let nextId = firstId;
    for (let row = 0; row < table.length; row++) {
      const record = table.record(row);
      record.requestId += firstId;
      record.sessionId = names[table.columns.sessionId.code(row)];
      nextId = Math.max(nextId, record.requestId + 1);
      joined.append(record);
    }
    firstId = nextId;
  });
  const format = [...new Set(traces.map((trace) => trace.format))].join("+");
  const header = { ...(chats[0] ?? traces[0]).header, notes: undefined };
  const caveats = traces.flatMap((trace) => caveatsOf(trace.header));
  return makeTrace(withCaveats(header, caveats), joined, format);
}
