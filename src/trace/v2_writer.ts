// Spells a trace as v2 text that BLIS reads too.
import { createHash } from "node:crypto";
import { csvCell } from "./csv.ts";
import { formatHeader, notesLine, type TraceHeader } from "./header.ts";
import { BLANK, COLUMNS, type Field, FIELDS, priorityOf, type TraceRecord } from "./record.ts";
import type { TraceTable } from "./table.ts";
import type { Trace } from "./trace.ts";

/** Spells rows under one choice of columns. */
export class RowFormat {
  readonly #fields: readonly Field[];

  /** @param optional The optional columns to write, besides the 27 that every trace has. */
  constructor(optional: readonly Field[]) {
    this.#fields = FIELDS.filter((field) => !COLUMNS[field].optional || optional.includes(field));
  }

  /** The line of column names. */
  get names(): string {
    return `${this.#fields.map((field) => COLUMNS[field].name).join(",")}\n`;
  }

  /** One line. A field that is left out takes its fallback. */
  row(record: Partial<TraceRecord>): string {
    const cells = this.#fields.map((field) => {
      const value = record[field] ?? COLUMNS[field].fallback;
      if (typeof value === "string") return csvCell(value);
      if (field === "streaming") return value !== 0;
      // BLIS needs a number here.
      if (field === "priority") return priorityOf(value, record.sloClass ?? "");
      return value === BLANK ? "" : value;
    });
    return `${cells.join(",")}\n`;
  }
}

/** The optional columns that some row uses. */
export function usedFields(table: TraceTable): Field[] {
  return FIELDS.filter((field) => COLUMNS[field].optional && table.columns[field].used);
}

/** The lines of a table's CSV. */
export function* csvLines(table: TraceTable): Generator<string> {
  const format = new RowFormat(usedFields(table));
  yield format.names;
  for (let row = 0; row < table.length; row++) yield format.row(table.record(row));
}

/** The header as it stands above the CSV in a single stream. */
export function inlineHeader(header: TraceHeader): string {
  return formatHeader(header).replace(/^(?=.)/gm, "# ");
}

/** The last line of a single stream. Its notes replace those above the CSV. */
export function trailerLine(header: TraceHeader): string {
  return notesLine(header.notes);
}

/** Identifies what a trace asks of a replay, whatever layout or encoding it was stored in. */
export function traceDigest({ header, table }: Trace): string {
  const hash = createHash("sha256").update(`${header.session_context_growth || "none"}\n`);
  for (const line of csvLines(table)) hash.update(line);
  return `sha256:${hash.digest("hex")}`;
}
