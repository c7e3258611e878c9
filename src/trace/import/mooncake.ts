// Mooncake, and AIPerf's extension of it with sessions, whose later rounds hold only new tokens.
import type { TraceTable } from "../table.ts";
import { hashFields, type Importer } from "./importer.ts";

const BLOCK_TOKENS = 512;

export function mooncakeImporter(table: TraceTable): Importer {
  const { arrivalUs, round } = table.columns;
  const lastRows = new Map<string, number>();
  return {
    add(entry): void {
      const sessionId = entry.has("session_id") ? entry.id("session_id") : "";
      const last = lastRows.get(sessionId);
      const thinkTimeUs = last === undefined ? undefined : entry.waitUs("delay", 1000);
      const isTimed = sessionId === "" || entry.has("timestamp");
      const row = table.append({
        sessionId,
        round: last === undefined ? 0 : round.get(last) + 1,
        arrivalUs: isTimed
          ? entry.timeUs("timestamp", 1000)
          : (last === undefined ? 0 : arrivalUs.get(last)) + (entry.waitUs("delay", 1000) ?? 0),
        thinkTimeUs: isTimed || last === undefined ? thinkTimeUs : thinkTimeUs ?? 0,
        inputTokens: entry.tokens("input_length"),
        outputTokens: entry.tokens("output_length"),
        ...hashFields(entry, BLOCK_TOKENS),
      }, entry.line);
      if (sessionId !== "") lastRows.set(sessionId, row);
    },
    finish: () =>
      lastRows.size === 0
        ? { format: "mooncake" }
        : { format: "aiperf", header: { session_context_growth: "accumulate" } },
  };
}
