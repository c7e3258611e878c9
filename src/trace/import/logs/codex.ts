// Codex's rollouts: a line for each event. A call shows as a change in the running token totals.
import { Calls } from "../calls/calls.ts";
import { isObject, type JsonEntry } from "../json_entry.ts";
import type { Imported, JsonFormat, JsonImporter, Reading } from "../reading.ts";

const LINE_TYPES: readonly unknown[] = [
  "session_meta",
  "event_msg",
  "response_item",
  "turn_context",
];

/** A rollout as far as it has been read. */
interface Rollout {
  readonly thread: string;
  /** The rollout that it was spawned or forked from, whose lines it may begin with. */
  readonly origin: string;
  model: string;
  totals: string;
  outputTokens: number;
  isFresh: boolean;
  /** The last input, and the last before the items of the call that is not counted yet. */
  inputUs?: number;
  startUs?: number;
  lastItemUs?: number;
  lastEndUs: number;
}

export const CODEX: JsonFormat = {
  name: "codex",
  folder: "tree",
  matches: ({ fields }) => LINE_TYPES.includes(fields.type) && isObject(fields.payload),
  start: (reading) => new CodexImporter(reading),
};

class CodexImporter implements JsonImporter {
  readonly #reading: Reading;
  readonly #calls: Calls;
  /** The running totals after each call, by thread, to tell the calls that a fork repeats. */
  readonly #seen = new Map<string, Set<string>>();
  #rollout!: Rollout;
  #uncounted = 0;

  constructor(reading: Reading) {
    this.#reading = reading;
    this.#calls = new Calls(reading);
  }

  startFile(): void {
    this.#begin(`rollout-${this.#reading.table.length}`, "");
  }

  add(entry: JsonEntry): void {
    const { type, payload } = entry.fields;
    if (!isObject(payload)) return;
    const rollout = this.#rollout;
    if (type === "session_meta") this.#addMeta(entry.child("payload"));
    else if (type === "turn_context") rollout.model = entry.someId("payload.model");
    else if (type === "compacted") rollout.isFresh = true;
    else if (payload.type === "token_count" && isObject(payload.info)) this.#addCount(entry);
    else if (type === "response_item" || payload.type === "user_message") {
      const atUs = entry.dateUs("timestamp");
      const isInput = payload.type === "user_message" || String(payload.type).endsWith("_output") ||
        (payload.type === "message" && payload.role !== "assistant");
      // A user's words end a call that was cut off and never counted.
      if (payload.type === "user_message") rollout.startUs = rollout.lastItemUs = undefined;
      if (isInput) rollout.inputUs = atUs;
      else {
        rollout.startUs ??= rollout.inputUs;
        rollout.lastItemUs = atUs;
      }
    }
  }

  finish(): Imported {
    const { table, caveats } = this.#reading;
    if (table.length === 0) throw this.#reading.error("these Codex logs hold no call with usage");
    if (this.#uncounted > 0) {
      caveats.add(
        `the running totals show ${this.#uncounted} output tokens of calls that are not in the logs`,
      );
    }
    return this.#calls.finish({ continuity: "kept", isMeasured: false });
  }

  #begin(thread: string, origin: string): void {
    this.#rollout = {
      thread,
      origin,
      model: "",
      totals: "",
      outputTokens: NaN,
      isFresh: false,
      lastEndUs: 0,
    };
  }

  #addMeta(meta: JsonEntry): void {
    const id = meta.id("id");
    if (id === this.#rollout.origin || id === this.#rollout.thread) return;
    const spawner = meta.someId(
      "source.subagent.thread_spawn.parent_thread_id",
      "parent_thread_id",
    );
    this.#calls.spawn(id, spawner);
    this.#begin(id, meta.someId("forked_from_id") || spawner);
  }

  #addCount(entry: JsonEntry): void {
    const rollout = this.#rollout;
    const info = entry.child("payload").child("info");
    const [total, last] = [info.child("total_token_usage"), info.child("last_token_usage")];
    const totalOutput = total.amount("output_tokens");
    const totals = `${total.amount("input_tokens")} ${totalOutput}`;
    if (totals === rollout.totals) return;
    const [inputTokens, outputTokens] = [last.tokens("input_tokens"), last.tokens("output_tokens")];
    const gap = totalOutput - rollout.outputTokens - outputTokens;
    if (gap > 0) this.#uncounted += gap;
    const { startUs = rollout.inputUs, lastItemUs, isFresh } = rollout;
    Object.assign(rollout, {
      totals,
      outputTokens: totalOutput,
      startUs: undefined,
      lastItemUs: undefined,
    });
    if (inputTokens === 0) return;
    rollout.isFresh = false;
    if (this.#seen.get(rollout.origin)?.has(totals)) return;
    this.#seen.get(rollout.thread)?.add(totals) ??
      this.#seen.set(rollout.thread, new Set([totals]));
    // Some versions count a call only once its tools have run, so its last item is nearer its end.
    const countUs = entry.dateUs("timestamp");
    const hasRunTools = lastItemUs !== undefined && (rollout.inputUs ?? 0) > lastItemUs;
    const endUs = hasRunTools ? lastItemUs : countUs;
    this.#calls.add({
      inputTokens,
      outputTokens,
      cachedTokens: last.someTokens("cached_input_tokens"),
      model: rollout.model,
    }, {
      thread: rollout.thread,
      startUs: Math.min(endUs, Math.max(startUs ?? endUs, rollout.lastEndUs)),
      endUs,
      keptTokens: isFresh ? 0 : undefined,
    }, entry.line);
    rollout.lastEndUs = endUs;
  }
}
