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
  /** How far each row's line is past the last row's, less 1: nothing for a file of plain rows. */
  readonly #skips = new NumberColumn();
  /** Each file, its first row, and that row's line. */
  readonly #files: { name: string; row: number; line: number }[];
  readonly #ids: NumberColumn;
  #lastLine = 0;
  #length = 0;

  constructor(source: string) {
    this.source = source;
    this.#files = [{ name: source, row: 0, line: 0 }];
    this.columns = Object.fromEntries(FIELDS.map((field) => {
      const { fallback } = COLUMNS[field];
      const isText = typeof fallback === "string";
      return [field, isText ? new TextColumn(fallback) : new NumberColumn(fallback)];
    })) as Columns;
    this.#ids = this.columns.requestId;
  }

  get length(): number {
    return this.#length;
  }

  /** The file that rows now come from. */
  get file(): string {
    return this.#files[this.#files.length - 1].name;
  }

  startFile(name: string): void {
    this.#files.push({ name, row: this.#length, line: 0 });
  }

  /** Adds a row of fallbacks, whose id is its position, and returns that position. */
  addRow(line = 0): number {
    const row = this.#length++;
    const file = this.#files[this.#files.length - 1];
    if (row === file.row) file.line = line;
    else if (file.line > 0 && line !== this.#lastLine + 1) {
      this.#skips.set(row, line - this.#lastLine - 1);
    }
    this.#lastLine = line;
    if (row >= LIMITS.rows) {
      throw new InputError(`${this.place(row)}: more than ${LIMITS.rows} rows; split the trace`);
    }
    this.#ids.set(row, row);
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
    const file = this.#files.findLast((file) => file.row <= row)!;
    if (file.line === 0) return `${file.name}, request ${row - file.row}`;
    let { line } = file;
    for (let at = file.row + 1; at <= row; at++) line += 1 + this.#skips.get(at);
    return `${file.name}, line ${line}`;
  }
}
