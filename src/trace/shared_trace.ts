// A trace as plain data, which another thread can be sent.
import { TextColumn } from "./column.ts";
import type { TraceHeader } from "./header.ts";
import { type Field, FIELDS } from "./record.ts";
import { TraceTable } from "./table.ts";
import { makeTrace, type Trace } from "./trace.ts";

export interface SharedTrace {
  readonly header: TraceHeader;
  readonly format: string;
  readonly source: string;
  readonly rows: number;
  /** The columns in use. The values of a text column are places in its `texts`. */
  readonly columns: readonly {
    readonly field: Field;
    readonly values: Float64Array;
    readonly texts?: readonly string[];
  }[];
}

export function shareTrace({ header, format, table }: Trace): SharedTrace {
  const { length: rows, source } = table;
  const fields = FIELDS.filter((field) => table.columns[field].used);
  const columns = fields.map((field) => {
    const column = table.columns[field];
    const isText = column instanceof TextColumn;
    const values = new Float64Array(new SharedArrayBuffer(rows * 8));
    for (let row = 0; row < rows; row++) values[row] = isText ? column.code(row) : column.get(row);
    return { field, values, texts: isText ? column.texts : undefined };
  });
  return { header, format, source, rows, columns };
}

export function unshareTrace({ header, format, source, rows, columns }: SharedTrace): Trace {
  const table = new TraceTable(source);
  for (let row = 0; row < rows; row++) table.addRow();
  for (const { field, values, texts } of columns) {
    const column = table.columns[field];
    for (let row = 0; row < rows; row++) {
      if (column instanceof TextColumn) column.set(row, texts![values[row]]);
      else column.set(row, values[row]);
    }
  }
  return makeTrace(header, table, format);
}
