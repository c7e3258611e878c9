// Claude Code's logs: a line for each block of a message, which repeats its call's usage.
import { counted } from "../../spelling.ts";
import { Calls } from "../calls/calls.ts";
import { isObject, type JsonEntry } from "../json_entry.ts";
import type { Imported, JsonFormat, JsonImporter, Reading } from "../reading.ts";

const MESSAGE_TYPES: readonly unknown[] = ["user", "assistant", "system", "attachment", "progress"];
const PROMPT_PARTS = ["input_tokens", "cache_creation_input_tokens", "cache_read_input_tokens"];
/** How many lines back a line's parent is looked for, at least. */
const REMEMBERED_LINES = 5000;

/** What a line hands down to the lines that name it as their parent. */
interface Lineage {
  readonly thread: string;
  /** When the thread last had input, which is about when its next call began. */
  readonly inputUs: number | undefined;
}

export const CLAUDE_CODE: JsonFormat = {
  name: "claude-code",
  folder: "tree",
  matches: ({ fields }) =>
    MESSAGE_TYPES.includes(fields.type) && typeof fields.sessionId === "string" &&
    ("parentUuid" in fields || isObject(fields.message)),
  start: (reading) => new ClaudeCodeImporter(reading),
};

class ClaudeCodeImporter implements JsonImporter {
  readonly #reading: Reading;
  readonly #calls: Calls;
  /** By message id, over all files, since a resumed session repeats the calls before it. */
  readonly #rows = new Map<string, number>();
  readonly #threads = new Map<string, { inputUs?: number; lastRow?: number; isFresh?: boolean }>();
  #lineages = [new Map<unknown, Lineage>(), new Map<unknown, Lineage>()];
  /** Rows with no stop reason yet, whose count of output tokens may be that of their first chunk. */
  readonly #unstopped = new Set<number>();
  readonly #spawned = new Set<string>();

  constructor(reading: Reading) {
    this.#reading = reading;
    this.#calls = new Calls(reading);
  }

  add(entry: JsonEntry): void {
    const { type, subtype, message, uuid, parentUuid, sessionId, toolUseResult } = entry.fields;
    if (!MESSAGE_TYPES.includes(type) || typeof sessionId !== "string") return;
    const parent = this.#lineages[0].get(parentUuid) ?? this.#lineages[1].get(parentUuid);
    const thread = this.#threadOf(entry, sessionId, parent);
    const state = this.#threads.get(thread) ?? {};
    this.#threads.set(thread, state);
    let inputUs = parent?.thread === thread ? parent.inputUs : state.inputUs;
    if (type === "user" && entry.fields.timestamp) {
      inputUs = state.inputUs = entry.dateUs("timestamp");
    }
    if (this.#lineages[0].size >= REMEMBERED_LINES) this.#lineages = [new Map(), this.#lineages[0]];
    if (typeof uuid === "string") this.#lineages[0].set(uuid, { thread, inputUs });
    if (subtype === "compact_boundary") state.isFresh = true;
    if (isObject(toolUseResult) && typeof toolUseResult.agentId === "string") {
      this.#spawned.add(`${sessionId}/${toolUseResult.agentId}`);
    }
    if (type !== "assistant" || !isObject(message) || !isObject(message.usage)) return;
    if (message.model === "<synthetic>") return;

    const reply = entry.child("message");
    const usage = reply.child("usage");
    const [id, endUs] = [reply.id("id"), entry.dateUs("timestamp")];
    const { outputTokens } = this.#reading.table.columns;
    let row = this.#rows.get(id);
    if (row === undefined) {
      const lastEndUs = state.lastRow === undefined ? 0 : this.#calls.endUs.get(state.lastRow);
      row = this.#calls.add({
        inputTokens: PROMPT_PARTS.reduce((sum, key) => sum + (usage.someTokens(key) ?? 0), 0),
        cachedTokens: usage.someTokens("cache_read_input_tokens"),
        model: reply.someId("model"),
      }, {
        thread,
        startUs: Math.min(endUs, Math.max(inputUs ?? endUs, lastEndUs)),
        endUs,
        keptTokens: state.isFresh ? 0 : undefined,
      }, entry.line);
      this.#rows.set(id, state.lastRow = row);
      this.#unstopped.add(row);
      state.isFresh = false;
    } else if (row === state.lastRow) {
      this.#calls.endUs.set(row, Math.max(endUs, this.#calls.endUs.get(row)));
    }
    outputTokens.set(row, Math.max(outputTokens.get(row), usage.tokens("output_tokens")));
    if (message.stop_reason) this.#unstopped.delete(row);
  }

  finish(): Imported {
    const { table, caveats } = this.#reading;
    if (table.length === 0) {
      throw this.#reading.error("these Claude Code logs hold no call with usage");
    }
    // A few replies are stopped by the user, and rightly have no reason.
    if (this.#unstopped.size > table.length / 10) {
      caveats.add(
        `${this.#unstopped.size} of ${table.length} calls have no stop_reason; some versions of ` +
          "Claude Code then log only the first output tokens, so replies may be far too short",
      );
    }
    const absent = [...this.#spawned].filter((thread) => !this.#threads.has(thread)).length;
    if (absent > 0) {
      caveats.add(
        `the calls of ${
          counted(absent, "subagent")
        } are missing; name the folder that holds their logs too`,
      );
    }
    this.#rows.clear();
    return this.#calls.finish({ continuity: "kept", isMeasured: false });
  }

  /** A subagent has its session's id. Old logs give it none of its own, so its first line's serves. */
  #threadOf({ fields }: JsonEntry, session: string, parent: Lineage | undefined): string {
    const { agentId, isSidechain, uuid } = fields;
    if (typeof agentId !== "string" && isSidechain !== true) return session;
    if (typeof agentId !== "string" && parent && parent.thread !== session) return parent.thread;
    const thread = `${session}/${
      typeof agentId === "string" ? agentId : typeof uuid === "string" ? uuid : ""
    }`;
    this.#calls.spawn(thread, session);
    return thread;
  }
}
