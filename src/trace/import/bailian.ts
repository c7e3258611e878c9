// Bailian: each request names the one that it follows, so a session is a tree.
import { InputError } from "../../errors.ts";
import { parentsCell, sortGraph } from "../sessions.ts";
import { counted, quote } from "../spelling.ts";
import { hashFields, settleHashBlocks } from "./hash_blocks.ts";
import type { Imported, JsonFormat, JsonImporter, Reading } from "./reading.ts";
import { TimeColumn } from "./time_column.ts";

const BLOCK_TOKENS = 16;
const ROOT = "-1";

export const BAILIAN: JsonFormat = {
  name: "bailian",
  matches: (entry) => entry.has("chat_id") && entry.has("input_length"),
  start: bailianImporter,
};

function bailianImporter(reading: Reading): JsonImporter {
  const { table } = reading;
  const times = new TimeColumn(reading, "timestamp", table.columns.arrivalUs);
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
        inputTokens: entry.tokens("input_length"),
        outputTokens: entry.tokens("output_length"),
        ...hashFields(entry, BLOCK_TOKENS),
      };
      const row = table.append(record, entry.line);
      times.setNumber(row, entry.amount("timestamp"));
      rowsByChat.set(chat, row);
    },
    finish(): Imported {
      times.settleStarts("s");
      settleHashBlocks(reading, false);
      const chats = [...rowsByChat.keys()];
      const orphans = parentChats.filter((parent) => parent !== ROOT && !rowsByChat.has(parent));
      if (orphans.length > 0) {
        reading.caveats.add(
          `${
            counted(orphans.length, "request")
          } followed a chat that is not in the file, such as ` +
            `${quote(orphans[0])}, so each starts a session`,
        );
      }
      const graph = sortGraph(parentChats.map((parent) => {
        return parent !== ROOT && rowsByChat.has(parent) ? [rowsByChat.get(parent)!] : [];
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
      return {};
    },
  };
}
