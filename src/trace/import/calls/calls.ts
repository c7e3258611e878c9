// The one way from timed calls to sessions. An importer says what it knows of each call; rounds,
// branches, think times and shared history follow from that.
import { NumberColumn, TextColumn } from "../../column.ts";
import { collectorEvery } from "../../garbage.ts";
import type { TraceNotes } from "../../header.ts";
import { LIMITS } from "../../limits.ts";
import { BLANK, type TraceRecord } from "../../record.ts";
import { parentsCell } from "../../sessions.ts";
import { counted } from "../../spelling.ts";
import type { Imported, Reading } from "../reading.ts";
import { orderedSessions } from "../rounds.ts";
import { COLLECT_ROWS, type Continuity, inferHistory } from "./history.ts";
import { waitsOf } from "./waits.ts";

/** What a log tells of a call besides the fields of its row. Times share any one clock. */
export interface CallFacts {
  /** The conversation that it is a turn of. */
  readonly thread?: string;
  readonly turn?: number;
  /** When it should have been sent, if that is not when it was. */
  readonly dueUs?: number;
  readonly startUs?: number;
  readonly firstTokenUs?: number;
  readonly endUs?: number;
  /** How much of its prompt came before: 0 after a compaction. Unknown without it. */
  readonly keptTokens?: number;
}

export interface CallOptions {
  readonly continuity: Continuity;
  /** The times were measured around each call, so they are latencies that a fit may learn from. */
  readonly isMeasured: boolean;
}

export class Calls {
  // By row; BLANK where unknown. An importer may write them until `finish`.
  readonly startUs = new NumberColumn(BLANK);
  readonly firstTokenUs = new NumberColumn(BLANK);
  readonly endUs = new NumberColumn(BLANK);
  readonly #dueUs = new NumberColumn(BLANK);
  readonly #turns = new NumberColumn(BLANK);
  readonly #keptTokens = new NumberColumn(BLANK);
  readonly #threads = new TextColumn();
  readonly #spawners = new Map<string, string>();
  readonly #reading: Reading;

  constructor(reading: Reading) {
    this.#reading = reading;
  }

  /** Adds a call whose `inputTokens` is its whole prompt, and returns its row. */
  add(record: Partial<TraceRecord>, facts: CallFacts, line: number): number {
    const row = this.#reading.table.append(record, line);
    this.#threads.set(row, facts.thread ?? "", true);
    this.#turns.set(row, facts.turn ?? BLANK);
    this.#keptTokens.set(row, facts.keptTokens ?? BLANK);
    this.#dueUs.set(row, facts.dueUs ?? BLANK);
    this.startUs.set(row, facts.startUs ?? BLANK);
    this.firstTokenUs.set(row, facts.firstTokenUs ?? BLANK);
    this.endUs.set(row, facts.endUs ?? BLANK);
    return row;
  }

  /** Makes a thread a subagent of another, and so a branch of its session. */
  spawn(thread: string, by: string): void {
    if (by !== "" && by !== thread) this.#spawners.set(thread, by);
  }

  /** @param onSession Sees each session's rows in order, before they are linked. */
  finish(
    { continuity, isMeasured }: CallOptions,
    onSession?: (rows: Int32Array) => void,
  ): Imported {
    const { table } = this.#reading;
    const threads = this.#threads;
    const names = threads.texts.map((thread) => this.#rootOf(thread));
    for (let row = 0; row < table.length; row++) {
      table.columns.sessionId.set(row, names[threads.code(row)]);
    }
    let hasTimings = false;
    for (let row = 0; isMeasured && this.startUs.used && !hasTimings && row < table.length; row++) {
      hasTimings = this.endUs.get(row) !== BLANK;
    }
    this.#placeOnClock(hasTimings);

    const codes = new Map(threads.texts.map((thread, code) => [thread, code]));
    const spawners = threads.texts.map((thread) => codes.get(this.#spawners.get(thread)!) ?? BLANK);
    const sessions: Int32Array[] = [];
    const collect = collectorEvery(COLLECT_ROWS);
    const turns = this.#spawners.size === 0 ? this.#turns : undefined;
    for (const { rows, isNumbered } of orderedSessions(this.#reading, this.startUs, turns)) {
      onSession?.(rows);
      this.#link(rows, isNumbered, spawners);
      sessions.push(rows);
      collect(rows.length);
    }
    const history = inferHistory(table, sessions, continuity, {
      threadOf: (row) => threads.code(row),
      keptTokens: this.#keptTokens,
      mayFollow: (row, earlier) => this.endUs.get(earlier) <= this.startUs.get(row),
    });
    const notes: TraceNotes = this.startUs.used ? history : { ...history, untimed: true };
    return { header: { notes, ...(hasTimings && { mode: "real" }) } };
  }

  #rootOf(thread: string): string {
    for (let depth = 0; this.#spawners.has(thread); depth++) {
      if (depth > LIMITS.nesting) {
        throw this.#reading.error(
          `subagents spawn each other, or are nested over ${LIMITS.nesting} deep; mend their ids`,
        );
      }
      thread = this.#spawners.get(thread)!;
    }
    return thread;
  }

  /** Arrivals count from the first. Measured times stay on their own clock, as a recording's do. */
  #placeOnClock(hasTimings: boolean): void {
    if (!this.startUs.used) return;
    const { columns, length } = this.#reading.table;
    const dueUs = (row: number): number => {
      const us = this.#dueUs.get(row);
      return us === BLANK ? this.startUs.get(row) : Math.min(us, this.startUs.get(row));
    };
    let [firstUs, unended] = [Infinity, 0];
    for (let row = 0; row < length; row++) firstUs = Math.min(firstUs, dueUs(row));
    for (let row = 0; row < length; row++) {
      columns.arrivalUs.set(row, dueUs(row) - firstUs);
      if (!hasTimings) continue;
      const [tokenUs, endUs] = [this.firstTokenUs.get(row), this.endUs.get(row)];
      columns.sendUs.set(row, this.startUs.get(row));
      if (endUs < this.startUs.get(row)) {
        if (columns.status.code(row) === 0) unended++;
        continue;
      }
      columns.lastChunkUs.set(row, endUs);
      // A reply that came whole tells nothing of its first token.
      const isWhole = tokenUs >= endUs && columns.outputTokens.get(row) > 1;
      if (tokenUs !== BLANK && !isWhole) columns.firstChunkUs.set(row, Math.min(tokenUs, endUs));
    }
    if (unended === 0) return;
    this.#reading.caveats.add(
      `${counted(unended, "request")} had no end, or one before the start; a report of the ` +
        "recorded latencies counts such requests as failed, and a fit leaves them out",
    );
  }

  #link(rows: Int32Array, isChain: boolean, spawners: readonly number[]): void {
    const { round, parents, thinkTimeUs, arrivalUs } = this.#reading.table.columns;
    const { startUs, endUs } = this;
    const waits = isChain ? undefined : waitsOf(Array.from(rows, (row) => ({
      thread: this.#threads.code(row),
      spawner: spawners[this.#threads.code(row)],
      startUs: startUs.get(row),
      endUs: Math.max(startUs.get(row), endUs.get(row)),
    })));
    rows.forEach((row, index) => {
      const before = waits?.[index] ?? (index === 0 ? [] : [index - 1]);
      round.set(row, index);
      parents.set(row, parentsCell(before, index));
      if (before.length === 0) return;
      const endsUs = before.map((parent) => endUs.get(rows[parent]));
      if (thinkTimeUs.get(row) === BLANK && !startUs.used) thinkTimeUs.set(row, 0);
      else if (thinkTimeUs.get(row) === BLANK && !endsUs.includes(BLANK)) {
        const readyUs = endsUs.reduce((a, b) => Math.max(a, b));
        thinkTimeUs.set(row, Math.max(0, startUs.get(row) - readyUs));
      }
      // Some files give each round its session's start. The earliest that it could go stands in.
      const last = rows[before[0]];
      if (startUs.get(row) === startUs.get(last) && endsUs[0] === BLANK) {
        arrivalUs.set(row, arrivalUs.get(last) + Math.max(0, thinkTimeUs.get(row)));
      }
    });
  }
}
