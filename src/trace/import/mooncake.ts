// Mooncake, and its two extensions with sessions: AIPerf's, whose later rounds hold only their new
// tokens, and Dynamo's, whose rounds hold whole prompts.
import { InputError } from "../../errors.ts";
import { NumberColumn } from "../column.ts";
import { BLANK } from "../record.ts";
import type { TraceTable } from "../table.ts";
import { inferHistory } from "./calls/history.ts";
import { settleHashBlocks } from "./hash_blocks.ts";
import type { JsonEntry } from "./json_entry.ts";
import type { Imported, JsonFormat, JsonImporter, Reading } from "./reading.ts";
import { orderedSessions, TURN_NAMES } from "./rounds.ts";
import { mayBeStart } from "./table/names.ts";
import { TimeColumn } from "./time_column.ts";

export const MOONCAKE_BLOCK_TOKENS = 512;

/** So many later rounds that all outgrow their history are not new tokens that grew by chance. */
const TELLING_ROUNDS = 4;

export const MOONCAKE: JsonFormat = {
  name: "mooncake",
  matches(entry): boolean {
    const isMooncake = entry.has("input_length") ||
      (entry.has("input_tokens") && entry.firstOf("hash_ids", "delay_ms") !== undefined);
    const time = entry.get("timestamp") ?? entry.get("created_time");
    // With dates, or a time under another name, it is a table.
    if (time === undefined) return isMooncake && !Object.keys(entry.fields).some(mayBeStart);
    return isMooncake && !(typeof time === "string" && time.includes(":"));
  },
  start: (reading) => new MooncakeImporter(reading),
};

/** The two lengths of a row, under Mooncake's names or Dynamo's others for them. */
export function mooncakeLengths(entry: JsonEntry): { inputTokens: number; outputTokens: number } {
  return {
    inputTokens: entry.tokens(keyOf(entry, "input_length", "input_tokens")),
    outputTokens: entry.tokens(keyOf(entry, "output_length", "output_tokens")),
  };
}

function keyOf(entry: JsonEntry, key: string, alias: string): string {
  return entry.has(key) || !entry.has(alias) ? key : alias;
}

class MooncakeImporter implements JsonImporter {
  readonly #reading: Reading;
  readonly #times: TimeColumn;
  readonly #delaysUs = new NumberColumn(BLANK);
  readonly #turns = new NumberColumn(BLANK);
  #hasDynamoNames = false;

  constructor(reading: Reading) {
    this.#reading = reading;
    this.#times = new TimeColumn(reading, "timestamp");
  }

  add(entry: JsonEntry): void {
    const { table } = this.#reading;
    const { columns } = table;
    const row = table.addRow(entry.line);
    const { inputTokens, outputTokens } = mooncakeLengths(entry);
    columns.inputTokens.set(row, inputTokens);
    columns.outputTokens.set(row, outputTokens);
    const time = keyOf(entry, "timestamp", "created_time");
    if (entry.has(time)) this.#times.setNumber(row, entry.amount(time));
    const hashIds = entry.hashIds();
    columns.hashIds.set(row, hashIds);
    if (hashIds !== "") columns.hashBlockTokens.set(row, MOONCAKE_BLOCK_TOKENS);
    if (Array.isArray(entry.fields.wait_for) && entry.fields.wait_for.length > 0) {
      throw entry.error(
        "wait_for",
        'the first rows show no graph; give the first a request_id and "wait_for": []',
      );
    }
    if (!entry.has("session_id")) return;
    columns.sessionId.set(row, entry.id("session_id"));
    this.#delaysUs.set(row, entry.waitUs(keyOf(entry, "delay", "delay_ms"), 1000) ?? BLANK);
    this.#turns.set(row, entry.someTokens(...TURN_NAMES) ?? BLANK);
    this.#hasDynamoNames ||= entry.has("delay_ms") || !entry.has("input_length");
  }

  finish(): Imported {
    const { table } = this.#reading;
    const { sessionId, arrivalUs, hashIds } = table.columns;
    const timesUs = this.#times.values;
    this.#times.settleStarts("ms");
    settleHashBlocks(this.#reading, false);
    const untimed = this.#times.count === 0;
    for (let row = 0; row < table.length && !untimed; row++) {
      if (timesUs.get(row) !== BLANK) arrivalUs.set(row, timesUs.get(row));
      else if (sessionId.code(row) === 0) {
        throw new InputError(
          `${table.place(row)} (timestamp): this key is missing, and other rows have it; add it`,
        );
      }
    }
    if (!sessionId.used) return untimed ? { header: { notes: { untimed } } } : {};

    const sessions = Array.from(orderedSessions(this.#reading, timesUs, this.#turns), (session) => {
      this.#chain(session.rows);
      return session.rows;
    });
    if (!this.#holdsWholePrompts(sessions)) {
      return { format: "aiperf", header: { session_context_growth: "accumulate" } };
    }
    if (hashIds.used) return {};
    return { header: { notes: inferHistory(table, sessions, "kept") } };
  }

  #chain(rows: Int32Array): void {
    const { arrivalUs, round, thinkTimeUs } = this.#reading.table.columns;
    rows.forEach((row, index) => {
      const delayUs = this.#delaysUs.get(row);
      const isTimed = this.#times.values.get(row) !== BLANK;
      const lastUs = index === 0 ? 0 : arrivalUs.get(rows[index - 1]);
      round.set(row, index);
      if (!isTimed) arrivalUs.set(row, lastUs + Math.max(0, delayUs));
      if (index > 0) thinkTimeUs.set(row, isTimed ? delayUs : Math.max(0, delayUs));
    });
  }

  /** Hashes tell best, then Dynamo's names, then lengths. */
  #holdsWholePrompts(sessions: readonly Int32Array[]): boolean {
    const { table, caveats } = this.#reading;
    const { later, hashed, repeating, outgrowing } = tallyLaterRounds(table, sessions);
    if (hashed > 0) return repeating > hashed / 2;
    if (this.#hasDynamoNames) return true;
    if (later === 0 || outgrowing < later * 0.9) return false;
    const isWhole = later >= TELLING_ROUNDS;
    caveats.add(
      "later rounds are longer than the prompt and reply before them, and were read as " +
        `${isWhole ? "whole prompts" : "new tokens"}; if they are not, use ` +
        `--session-context-growth ${isWhole ? "accumulate" : "infer"}`,
    );
    return isWhole;
  }
}

function tallyLaterRounds(
  { columns: { hashIds, inputTokens, outputTokens } }: TraceTable,
  sessions: readonly Int32Array[],
): Record<"later" | "hashed" | "repeating" | "outgrowing", number> {
  const tally = { later: 0, hashed: 0, repeating: 0, outgrowing: 0 };
  const firstId = (row: number): string => hashIds.get(row).split(" ", 1)[0];
  for (const rows of sessions) {
    for (let at = 1; at < rows.length; at++) {
      const [last, row] = [rows[at - 1], rows[at]];
      tally.later++;
      const historyTokens = inputTokens.get(last) + outputTokens.get(last);
      if (inputTokens.get(row) >= historyTokens) tally.outgrowing++;
      // A first block that was partial has another id once it is full.
      const wasPartial = !hashIds.get(last).includes(" ") && firstId(row) !== firstId(last);
      if (hashIds.code(row) === 0 || hashIds.code(last) === 0 || wasPartial) continue;
      tally.hashed++;
      if (firstId(row) === firstId(last)) tally.repeating++;
    }
  }
  return tally;
}
