// Dynamo's agentic Mooncake: whole prompts that wait for each other by id, across sessions.
// Sessions that such edges join are one graph here.
import { InputError } from "../../errors.ts";
import { BLANK } from "../record.ts";
import { parentsCell, sortGraph } from "../sessions.ts";
import { quote } from "../spelling.ts";
import type { TraceTable } from "../table.ts";
import { hashFields, settleHashBlocks } from "./hash_blocks.ts";
import type { JsonEntry } from "./json_entry.ts";
import { MOONCAKE_BLOCK_TOKENS, mooncakeLengths } from "./mooncake.ts";
import type { Imported, JsonFormat, JsonImporter, Reading } from "./reading.ts";

interface Node {
  readonly id: string;
  readonly session: string;
  readonly waitsFor: readonly string[];
  /** Requests whose start it follows, and not their end. */
  readonly startsWith: readonly string[];
  readonly waitUs: number;
  readonly timeUs: number | undefined;
  /** Without edges of its own, it follows the last request of its session. */
  readonly mayFollow: boolean;
}

const isHeader = (entry: JsonEntry): boolean => /agentic/.test(String(entry.get("schema")));

export const AGENTIC_MOONCAKE: JsonFormat = {
  name: "agentic-mooncake",
  matches: (entry) =>
    (isHeader(entry) && entry.has("block_size")) ||
    (entry.has("request_id") && entry.firstOf("input_length", "input_tokens") !== undefined &&
      entry.firstOf("wait_for", "branches", "tool_wait_ms", "not_before_ms") !== undefined),
  start(reading): JsonImporter {
    const nodes: Node[] = [];
    let statedBlockTokens: number | undefined;
    return {
      add(entry): void {
        if (isHeader(entry) && !entry.has("request_id")) {
          statedBlockTokens = entry.tokens("block_size");
          if (statedBlockTokens > 0) return;
          throw entry.error("block_size", "it is 0; use 1 or more");
        }
        const hashes = hashFields(entry, statedBlockTokens ?? MOONCAKE_BLOCK_TOKENS);
        // A play's hash ids are its own.
        if (hashes.hashIds && entry.has("play_id")) {
          hashes.hashIds = `${encodeURI(entry.id("play_id"))}:${hashes.hashIds}`;
        }
        const record = { ...mooncakeLengths(entry), ...hashes, model: entry.someId("model") };
        reading.table.append(record, entry.line);
        nodes.push(nodeOf(entry));
      },
      finish(): Imported {
        link(reading, nodes);
        settleHashBlocks(reading, statedBlockTokens !== undefined);
        const untimed = nodes.every((node) => node.timeUs === undefined);
        return untimed ? { header: { notes: { untimed } } } : {};
      },
    };
  },
};

function nodeOf(entry: JsonEntry): Node {
  const edges = entry.someChildren("dependencies");
  const idsOn = (isStart: boolean): string[] =>
    edges.filter((edge) => (edge.get("trigger") === "dispatch") === isStart)
      .map((edge) => edge.id("request_id"));
  const ms = (from: JsonEntry, ...keys: string[]): number | undefined =>
    from.waitUs(from.firstOf(...keys) ?? keys[0], 1000);
  return {
    id: entry.id("request_id"),
    session: [entry.someId("play_id"), entry.someId("session_id")].filter(Boolean).join("/"),
    waitsFor: [...entry.ids("wait_for").map(String), ...idsOn(false)],
    startsWith: idsOn(true),
    waitUs: edges.reduce(
      (us, edge) => Math.max(us, ms(edge, "delay_ms") ?? 0),
      (ms(entry, "delay", "delay_ms") ?? 0) + (ms(entry, "tool_wait_ms") ?? 0),
    ),
    timeUs: ms(entry, "timestamp", "created_time", "not_before_ms"),
    mayFollow: !entry.has("not_before_ms"),
  };
}

function link({ table }: Reading, nodes: readonly Node[]): void {
  const error = (row: number, fault: string): InputError =>
    new InputError(`${table.place(row)}: request ${quote(nodes[row].id)} ${fault}`);
  const rowsById = new Map(nodes.map((node, row) => [node.id, row]));
  const repeated = nodes.findIndex((node, row) => rowsById.get(node.id) !== row);
  if (repeated >= 0) throw error(repeated, "appears twice; give each request its own id");
  const rowsOf = (row: number, ids: readonly string[]): number[] =>
    ids.map((id) => {
      if (rowsById.has(id)) return rowsById.get(id)!;
      throw error(row, `waits for the unknown request ${quote(id)}; add it, or remove the edge`);
    });
  const lastRows = new Map<string, number>();
  const groups = new Groups(nodes.length);
  const ends = nodes.map((node, row) => {
    const last = lastRows.get(node.session);
    if (node.session !== "") lastRows.set(node.session, row);
    const rows = rowsOf(row, node.waitsFor);
    if (last === undefined) return rows;
    groups.join(row, last);
    return rows.length === 0 && node.mayFollow ? [last] : rows;
  });
  const starts = nodes.map((node, row) => rowsOf(row, node.startsWith));
  const graph = sortGraph(ends.map((rows, row) => [...new Set([...rows, ...starts[row]])]));
  if ("cycle" in graph) {
    const cycle = graph.cycle.slice(0, 20).map((row) => nodes[row].id).join(" waits for ");
    throw error(graph.cycle[0], `is in a cycle: ${cycle}; remove one of these edges`);
  }
  graph.parents.forEach((rows, row) => rows.forEach((other) => groups.join(row, other)));
  nameSessions(table, nodes, groups);

  const { round, parents, thinkTimeUs, arrivalUs } = table.columns;
  for (const row of graph.order) {
    const { timeUs = 0, waitUs } = nodes[row];
    // To start with a request is to wait for what it waits for, and as long.
    ends[row] = [...new Set([...ends[row], ...starts[row].flatMap((other) => ends[other])])];
    const sharedUs = starts[row].reduce((us, other) => Math.max(us, thinkTimeUs.get(other)), 0);
    const readyUs = graph.parents[row].reduce((us, other) => Math.max(us, arrivalUs.get(other)), 0);
    const isRoot = graph.parents[row].length === 0;
    arrivalUs.set(row, isRoot || timeUs > readyUs ? timeUs : readyUs + waitUs);
    parents.set(row, parentsCell(ends[row].map((other) => round.get(other)), round.get(row)));
    thinkTimeUs.set(row, ends[row].length > 0 ? sharedUs + waitUs : BLANK);
  }
}

/** A graph takes the name of its first row's session, and its rounds go by row. */
function nameSessions({ columns }: TraceTable, nodes: readonly Node[], groups: Groups): void {
  const sizes = new Int32Array(nodes.length);
  for (let row = 0; row < nodes.length; row++) {
    const first = groups.first(row);
    columns.sessionId.set(row, nodes[first].session || `request/${nodes[first].id}`);
    columns.round.set(row, sizes[first]++);
  }
}

/** Disjoint sets of rows, each known by its first. */
class Groups {
  readonly #earlier: Int32Array;

  constructor(rows: number) {
    this.#earlier = new Int32Array(rows).map((_, row) => row);
  }

  first(row: number): number {
    const earlier = this.#earlier;
    while (earlier[row] !== row) row = earlier[row] = earlier[earlier[row]];
    return row;
  }

  join(a: number, b: number): void {
    const [x, y] = [this.first(a), this.first(b)];
    this.#earlier[Math.max(x, y)] = Math.min(x, y);
  }
}
