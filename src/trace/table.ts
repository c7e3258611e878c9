import { InputError } from "../errors.ts";
import { NumberColumn, TextColumn } from "./column.ts";
import { LIMITS } from "./limits.ts";
import { COLUMNS, type Field, FIELDS, type TraceRecord } from "./record.ts";

type Columns = { readonly [F in Field]: TraceRecord[F] extends string ? TextColumn : NumberColumn };

interface AnyColumn {
  get(row: number): number | string;
  set(row: number, value: number | string): void;
}

/** The rows of a trace, kept by column. */
export class TraceTable {
  /** Names the rows' origin in messages. */
  readonly source: string;
  readonly columns: Columns;
  readonly #lines = new NumberColumn();
  #length = 0;

  constructor(source: string) {
    this.source = source;
    this.columns = Object.fromEntries(FIELDS.map((field) => {
      const { fallback } = COLUMNS[field];
      const isText = typeof fallback === "string";
      return [field, isText ? new TextColumn(fallback) : new NumberColumn(fallback)];
    })) as Columns;
  }

  get length(): number {
    return this.#length;
  }

  /** Adds a row of fallbacks, whose id is its position, and returns that position. */
  addRow(line = 0): number {
    const row = this.#length++;
    this.#lines.set(row, line);
    if (row >= LIMITS.rows) {
      throw new InputError(`${this.place(row)}: more than ${LIMITS.rows} rows; split the trace`);
    }
    this.columns.requestId.set(row, row);
    return row;
  }

  /** Adds a row with the given fields and returns its position. */
  append(record: Partial<TraceRecord>, line = 0): number {
    const row = this.addRow(line);
    for (const field in record) {
      const value = record[field as Field];
      if (value !== undefined) (this.columns[field as Field] as AnyColumn).set(row, value);
    }
    return row;
  }

  record(row: number): TraceRecord {
    const record: Record<string, number | string> = {};
    for (const field of FIELDS) record[field] = this.columns[field].get(row);
    return record as TraceRecord;
  }

  /** Where a row came from, for a message. */
  place(row: number): string {
    const line = this.#lines.get(row);
    return `${this.source}, ${line > 0 ? `line ${line}` : `request ${row}`}`;
  }
}
