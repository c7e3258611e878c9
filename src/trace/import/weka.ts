// Weka's agent traces: one session a document, with subagents that run side by side.
import { basename } from "node:path";
import { LIMITS } from "../limits.ts";
import { parentsCell } from "../sessions.ts";
import type { TraceTable } from "../table.ts";
import { settleHashBlocks } from "./hash_blocks.ts";
import type { JsonEntry } from "./json_entry.ts";
import type { Imported, JsonFormat, JsonImporter } from "./reading.ts";

/** A request that later ones may wait for. */
interface Tip {
  readonly round: number;
  readonly startUs: number;
  /** Unknown without `api_time`. */
  readonly endUs: number | undefined;
}

export const WEKA: JsonFormat = {
  name: "weka",
  folder: "flat",
  matches: (entry) =>
    Array.isArray(entry.get("requests")) &&
    entry.firstOf("block_size", "requests.0.in") !== undefined,
  start(reading): JsonImporter {
    const { table } = reading;
    const taken = new Set<string>();
    let [files, fileRow] = [0, 0];
    return {
      startFile(): void {
        files++;
        fileRow = table.length;
      },
      add(document): void {
        const rows = table.length - fileRow;
        let name = document.has("id")
          ? document.id("id")
          : basename(table.file).replace(/\.json.*$/, "") + (rows > 0 ? `/${rows}` : "");
        while (taken.has(name)) name = `${name}/${files - 1}`;
        taken.add(name);
        addSession(table, document, name);
      },
      finish(): Imported {
        settleHashBlocks(reading, true);
        return {};
      },
    };
  },
};

function addSession(table: TraceTable, document: JsonEntry, sessionId: string): void {
  const firstRow = table.length;
  const hashBlockTokens = document.tokens("block_size");
  if (hashBlockTokens === 0) throw document.error("block_size", "it is 0; use 1 or more");
  // Prompts share only while their leading ids agree, so the first id can carry the file's scope.
  const scope = document.get("hash_id_scope") === "global" ? "" : `${encodeURI(sessionId)}:`;

  function addRequest(entry: JsonEntry, originUs: number, after: Tip[], isNext: boolean): Tip {
    const round = table.length - firstRow;
    const startUs = originUs + entry.timeUs("t", 1e6);
    const hashIds = entry.hashIds();
    table.append({
      sessionId,
      round,
      parents: parentsCell(after.map((tip) => tip.round), round),
      arrivalUs: startUs,
      thinkTimeUs: thinkTimeUs(entry, startUs, after, isNext),
      inputTokens: entry.tokens("in"),
      outputTokens: entry.tokens("out"),
      model: entry.has("model") ? entry.id("model") : "",
      ...(hashIds === "" ? {} : { hashIds: scope + hashIds, hashBlockTokens }),
    });
    const tookUs = entry.waitUs("api_time", 1e6);
    return { round, startUs, endUs: tookUs === undefined ? undefined : startUs + tookUs };
  }

  /** Adds an agent's requests after `before`, and returns those that its parent must wait for. */
  function addAgent(agent: JsonEntry, originUs: number, before: Tip[], depth: number): Tip[] {
    if (depth > LIMITS.nesting) {
      throw document.error("", `subagents are nested over ${LIMITS.nesting} deep; flatten them`);
    }
    let own = before;
    let subagents: Tip[] = [];
    for (const entry of agent.children("requests")) {
      if (entry.get("type") === "subagent") {
        const tips = addAgent(entry, subagentOriginUs(entry, originUs, own), own, depth + 1);
        for (const tip of tips === own ? [] : tips) subagents.push(tip);
      } else {
        const isNext = subagents.length === 0 && own !== before;
        own = [addRequest(entry, originUs, subagents.length > 0 ? subagents : own, isNext)];
        subagents = [];
      }
    }
    return subagents.length > 0 ? subagents : own;
  }

  addAgent(document, 0, [], 0);
}

/**
 * Where a subagent's own times count from. In newer files none is before its `t`, and they are on
 * its parent's clock. In older ones they restart at 0, and its `t` is when it returned: less
 * `duration_ms`, that falls just after the reply that spawned it. Where that cannot be, `t` is its
 * start.
 */
function subagentOriginUs(entry: JsonEntry, originUs: number, spawner: Tip[]): number {
  const ownUs = entry.timeUs("t", 1e6);
  if (entry.children("requests").every((inner) => inner.timeUs("t", 1e6) >= ownUs)) return originUs;
  const atUs = originUs + ownUs;
  const startUs = atUs - (entry.waitUs("duration_ms", 1000) ?? 0);
  return startUs >= (spawner[0]?.startUs ?? originUs) ? startUs : atUs;
}

/**
 * `think_time` counts from the same agent's last reply. After subagents it includes their whole
 * run, which a replay waits for anyway, so only what is left of it is a wait.
 */
function thinkTimeUs(
  entry: JsonEntry,
  startUs: number,
  after: Tip[],
  isNext: boolean,
): number | undefined {
  if (after.length === 0) return undefined;
  const recordedUs = entry.waitUs("think_time", 1e6);
  if (isNext && recordedUs !== undefined) return recordedUs;
  if (after.some((tip) => tip.endUs === undefined)) return recordedUs;
  return Math.max(0, startUs - after.reduce((us, tip) => Math.max(us, tip.endUs!), 0));
}
