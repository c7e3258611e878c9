// Veeksha: whole prompt lengths and waits, in chains or graphs, with no start times.
import { InputError } from "../../errors.ts";
import { parentsCell, sortGraph } from "../sessions.ts";
import { quote } from "../spelling.ts";
import type { TraceTable } from "../table.ts";
import { hashFields, settleHashBlocks } from "./hash_blocks.ts";
import type { Imported, JsonFormat, JsonImporter, Reading } from "./reading.ts";
import { TURN_NAMES } from "./rounds.ts";

const BLOCK_TOKENS = 512;

interface GraphNode {
  readonly row: number;
  readonly id: string;
  readonly parents: readonly string[];
  readonly history: string | undefined;
  readonly historyTokens: number | undefined;
  readonly waitUs: number;
}

export const VEEKSHA: JsonFormat = {
  name: "veeksha",
  matches: (entry) =>
    entry.has("input_length") &&
    entry.firstOf("new_input_length", "session_context", "wait_after_previous_response_s") !==
      undefined,
  start: veekshaImporter,
};

function veekshaImporter(reading: Reading): JsonImporter {
  const { table } = reading;
  const turns = new Map<number, number | undefined>();
  const sessions = new Map<string, GraphNode[]>();
  return {
    add(entry): void {
      const sessionId = entry.id("session_id");
      const nodes = sessions.get(sessionId) ?? [];
      sessions.set(sessionId, nodes);
      const inputTokens = entry.tokens("input_length");
      const row = table.append({
        sessionId,
        round: nodes.length,
        inputTokens,
        outputTokens: entry.tokens("output_length"),
        ...hashFields(entry, BLOCK_TOKENS),
      }, entry.line);
      const historyTokens = entry.has("new_input_length")
        ? Math.max(0, inputTokens - entry.tokens("new_input_length"))
        : undefined;
      if (!entry.has("session_context")) {
        turns.set(row, entry.someTokens(...TURN_NAMES));
        const history = nodes.at(-1)?.id;
        const parents = history === undefined ? [] : [history];
        const waitUs = entry.waitUs("wait_after_previous_response_s", 1e6) ?? 0;
        nodes.push({ row, id: String(nodes.length), parents, history, historyTokens, waitUs });
        return;
      }
      const context = entry.child("session_context");
      nodes.push({
        row,
        id: context.id("node_id"),
        parents: context.ids("parent_nodes").map(String),
        history: context.has("history_parent") ? context.id("history_parent") : undefined,
        historyTokens,
        waitUs: context.waitUs("wait_after_ready", 1e6) ?? 0,
      });
    },
    finish(): Imported {
      for (const [session, nodes] of sessions) link(table, session, inTurn(table, nodes, turns));
      settleHashBlocks(reading, false);
      return {};
    },
  };
}

/** A chain whose rows each have a turn of their own follows those, and not the file's order. */
function inTurn(
  table: TraceTable,
  nodes: readonly GraphNode[],
  turns: ReadonlyMap<number, number | undefined>,
): readonly GraphNode[] {
  const own = new Set(nodes.map((node) => turns.get(node.row)));
  if (own.has(undefined) || own.size < nodes.length) return nodes;
  return nodes.toSorted((a, b) => turns.get(a.row)! - turns.get(b.row)!).map((node, round) => {
    table.columns.round.set(node.row, round);
    const { id, parents, history } = nodes[round];
    return { ...node, id, parents, history };
  });
}

function link(table: TraceTable, session: string, nodes: readonly GraphNode[]): void {
  const error = (node: GraphNode, fault: string): InputError =>
    new InputError(`${table.place(node.row)}: session ${quote(session)}, node ${node.id} ${fault}`);
  const rounds = new Map<string, number>();
  nodes.forEach((node, round) => {
    if (rounds.has(node.id)) throw error(node, "appears twice; give each node its own id");
    rounds.set(node.id, round);
  });
  const graph = sortGraph(nodes.map((node) => {
    const ids = new Set(
      node.history === undefined ? node.parents : [...node.parents, node.history],
    );
    return Array.from(ids, (id) => {
      if (rounds.has(id)) return rounds.get(id)!;
      throw error(node, `has the unknown parent ${quote(id)}; name a node_id of this session`);
    });
  }));
  if ("cycle" in graph) {
    const cycle = graph.cycle.slice(0, 20).map((round) => nodes[round].id).join(" waits for ");
    throw error(nodes[graph.cycle[0]], `is in a cycle: ${cycle}; remove one of these parents`);
  }
  const { columns } = table;
  for (const round of graph.order) {
    const { row, history, historyTokens, waitUs } = nodes[round];
    const parents = graph.parents[round];
    // The earliest that it could start stands in for the time that the format lacks.
    const readyUs = parents.reduce((us, p) => Math.max(us, columns.arrivalUs.get(nodes[p].row)), 0);
    columns.arrivalUs.set(row, readyUs + waitUs);
    columns.parents.set(row, parentsCell(parents, round));
    if (parents.length > 0) columns.thinkTimeUs.set(row, waitUs);
    if (history === undefined) continue;
    columns.historyParent.set(row, rounds.get(history)!);
    if (historyTokens !== undefined) columns.historyTokens.set(row, historyTokens);
  }
}
