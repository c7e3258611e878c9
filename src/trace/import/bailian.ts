// Bailian: each request names the one that it follows, so a session is a tree.
import { InputError } from "../../errors.ts";
import { parentsCell, sortGraph } from "../sessions.ts";
import { quote } from "../spelling.ts";
import type { TraceTable } from "../table.ts";
import { hashFields, type Importer } from "./importer.ts";

const BLOCK_TOKENS = 16;
const ROOT = "-1";

export function bailianImporter(table: TraceTable): Importer {
  const rowsByChat = new Map<string, number>();
  const parentChats: string[] = [];
  return {
    add(entry): void {
      const chat = entry.id("chat_id");
      if (rowsByChat.has(chat)) {
        throw entry.error("chat_id", `${quote(chat)} appears twice; give each request its own`);
      }
      parentChats.push(entry.has("parent_chat_id") ? entry.id("parent_chat_id") : ROOT);
      const record = {
        arrivalUs: entry.timeUs("timestamp", 1e6),
        inputTokens: entry.tokens("input_length"),
        outputTokens: entry.tokens("output_length"),
        ...hashFields(entry, BLOCK_TOKENS),
      };
      rowsByChat.set(chat, table.append(record, entry.line));
    },
    finish(): { format: string } {
      const chats = [...rowsByChat.keys()];
      const graph = sortGraph(parentChats.map((parent, row) => {
        if (parent === ROOT) return [];
        if (rowsByChat.has(parent)) return [rowsByChat.get(parent)!];
        throw new InputError(
          `${table.place(row)}: chat ${quote(chats[row])} has the unknown parent ` +
            `${quote(parent)}; add that request, or set parent_chat_id to -1`,
        );
      }));
      if ("cycle" in graph) {
        const cycle = graph.cycle.slice(0, 20).map((row) => chats[row]).join(" follows ");
        throw new InputError(`${table.place(graph.cycle[0])}: a cycle: chat ${cycle}; break it`);
      }
      const { sessionId, round, parents } = table.columns;
      const sizes = new Map<string, number>();
      for (const row of graph.order) {
        const [parent] = graph.parents[row];
        const session = parent === undefined ? chats[row] : sessionId.get(parent);
        const index = sizes.get(session) ?? 0;
        sizes.set(session, index + 1);
        sessionId.set(row, session);
        round.set(row, index);
        if (parent !== undefined) parents.set(row, parentsCell([round.get(parent)], index));
      }
      return { format: "bailian" };
    },
  };
}
