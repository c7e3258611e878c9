// Groups rows into sessions and checks their rounds and graphs.
import { InputError } from "../errors.ts";
import { LIMITS } from "./limits.ts";
import { BLANK, NO_PARENTS } from "./record.ts";
import { quote } from "./spelling.ts";
import type { TraceTable } from "./table.ts";

/** Which rounds wait for which, by round index. */
export interface SessionGraph {
  readonly parents: readonly (readonly number[])[];
  readonly children: readonly (readonly number[])[];
  /** Every round, each after its parents. */
  readonly order: readonly number[];
}

/** Sessions in order of first appearance. A lone request is a session of one round. */
export interface Sessions {
  readonly count: number;
  /** How many have a `session_id`. */
  readonly named: number;
  /** Round r of session s is row `rows[first[s] + r]`; `first` has `count + 1` entries. */
  readonly rows: Int32Array;
  readonly first: Int32Array;
  /** The sessions that are not plain chains. */
  readonly graphs: ReadonlyMap<number, SessionGraph>;
}

export function groupSessions(table: TraceTable): Sessions {
  const { sessionId, round, parents, historyParent } = table.columns;
  if (!sessionId.used && !parents.used && !historyParent.used) return loneSessions(table.length);
  const sessionByCode = new Int32Array(sessionId.texts.length).fill(-1);
  const sessionByRow = new Int32Array(table.length);
  const first = new Int32Array(table.length + 1);
  let count = 0;
  let named = 0;
  for (let row = 0; row < table.length; row++) {
    const code = sessionId.code(row);
    if (code === 0) sessionByRow[row] = count++;
    else {
      if (sessionByCode[code] < 0) {
        sessionByCode[code] = count++;
        named++;
      }
      sessionByRow[row] = sessionByCode[code];
    }
    if (++first[sessionByRow[row] + 1] > LIMITS.roundsPerSession) {
      throw sessionError(table, row, `has more than ${LIMITS.roundsPerSession} rounds; split it`);
    }
  }
  for (let session = 0; session < count; session++) first[session + 1] += first[session];

  const rows = new Int32Array(table.length).fill(-1);
  const branching = new Set<number>();
  for (let row = 0; row < table.length; row++) {
    const session = sessionByRow[row];
    const index = sessionId.code(row) === 0 ? 0 : round.get(row);
    const at = first[session] + index;
    if (at >= first[session + 1] || rows[at] >= 0) throw roundsError(table, row);
    rows[at] = row;
    const history = historyParent.get(row);
    if (parents.code(row) !== 0 || (history !== BLANK && history >= index)) branching.add(session);
  }

  const graphs = new Map<number, SessionGraph>();
  for (const session of branching) {
    graphs.set(session, readGraph(table, rows.subarray(first[session], first[session + 1])));
  }
  return { count, named, rows, first: first.slice(0, count + 1), graphs };
}

function loneSessions(count: number): Sessions {
  const first = new Int32Array(count + 1);
  for (let row = 0; row <= count; row++) first[row] = row;
  return { count, named: 0, rows: first.subarray(0, count), first, graphs: new Map() };
}

/** The rounds that `round` waits for. */
export function parentsOf(graph: SessionGraph | undefined, round: number): readonly number[] {
  return graph?.parents[round] ?? (round === 0 ? [] : [round - 1]);
}

/** Spells a list of parents for the `parents` column, where a chain leaves the cell empty. */
export function parentsCell(parents: readonly number[], round: number): string {
  if (parents.length === 0) return round === 0 ? "" : NO_PARENTS;
  return parents.length === 1 && parents[0] === round - 1 ? "" : parents.join(" ");
}

/** Orders a graph's nodes, each after its parents, or finds a cycle. */
export function sortGraph(
  parents: readonly (readonly number[])[],
): SessionGraph | { readonly cycle: readonly number[] } {
  const children = parents.map((): number[] => []);
  parents.forEach((list, node) => list.forEach((parent) => children[parent].push(node)));
  const unmet = parents.map((list) => list.length);
  const order = [...parents.keys()].filter((node) => unmet[node] === 0);
  for (const node of order) {
    for (const child of children[node]) if (--unmet[child] === 0) order.push(child);
  }
  if (order.length === parents.length) return { parents, children, order };
  // Every node left has a parent that is left too, so this walk must come round.
  const walk = new Set<number>();
  let node = unmet.findIndex((count) => count > 0);
  while (!walk.has(node)) {
    walk.add(node);
    node = parents[node].find((parent) => unmet[parent] > 0)!;
  }
  const path = [...walk];
  return { cycle: [...path.slice(path.indexOf(node)), node] };
}

function readGraph(table: TraceTable, rows: Int32Array): SessionGraph {
  const parents = Array.from(rows, (row, round) => {
    const cell = table.columns.parents.get(row).toLowerCase();
    const listed = cell === NO_PARENTS ? [] : cell === "" ? parentsOf(undefined, round) : cell
      .split(/\s+/);
    const history = table.columns.historyParent.get(row);
    // A prompt cannot hold a reply that it does not wait for.
    const all = history === BLANK ? listed : [...listed, history];
    for (const parent of all) {
      if (!/^\d+(\.0)?$/.test(String(parent)) || Number(parent) >= rows.length) {
        const fault = `round ${round} has the unknown parent ${quote(String(parent))}`;
        throw sessionError(table, row, `${fault}; name a round from 0 to ${rows.length - 1}`);
      }
    }
    return [...new Set(all.map(Number))];
  });
  const graph = sortGraph(parents);
  if (!("cycle" in graph)) return graph;
  const fault = `has a cycle: round ${graph.cycle.slice(0, 20).join(" waits for ")}`;
  throw sessionError(table, rows[graph.cycle[0]], `${fault}; remove one of these parents`);
}

function roundsError(table: TraceTable, row: number): InputError {
  const { sessionId, round } = table.columns;
  const remedy = "round_index must run 0, 1, 2, … within a session";
  const seen = new Set<number>();
  for (let other = 0; other < table.length; other++) {
    if (sessionId.code(other) !== sessionId.code(row)) continue;
    if (seen.has(round.get(other))) {
      return sessionError(table, other, `repeats round ${round.get(other)}; ${remedy}`);
    }
    seen.add(round.get(other));
  }
  let missing = 0;
  while (seen.has(missing)) missing++;
  const fault = `has a gap: it has round ${round.get(row)} but no round ${missing}`;
  return sessionError(table, row, `${fault}; ${remedy}`);
}

function sessionError(table: TraceTable, row: number, fault: string): InputError {
  const session = quote(table.columns.sessionId.get(row));
  return new InputError(`${table.place(row)}: session ${session} ${fault}`);
}
