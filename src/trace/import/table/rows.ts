// The rows of a table, whether they are a CSV's cells or JSON objects.
import type { InputError } from "../../../errors.ts";
import { LIMITS } from "../../limits.ts";
import type { Sheet } from "../../sheet.ts";
import { isObject, type JsonEntry } from "../json_entry.ts";

/** How deep in an object its columns are looked for, unless `--columns` names a deeper one. */
const DEPTH = 4;
const SAMPLE_ROWS = 50;
/** Past this many keys, those that later rows bring are data and not columns. */
const MOST_KEYS = 200;
/** How exports spell a missing value. */
const NOTHING = new Set(["", "null", "NULL", "None", "nan", "NaN", "N/A", "n/a", "NA", "\\N"]);

/** A time that its file types as one, as Parquet does. */
export class Instant {
  readonly us: number;

  constructor(us: number) {
    this.us = us;
  }
}

/** A view of the current row. A column is a position in `names`. */
export interface Rows {
  readonly names: readonly string[];
  /** Commas separate the cells, so a number has no decimal comma. */
  readonly isCommaSeparated: boolean;
  readonly line: number;
  /** The values that a column has in the first rows. */
  sample(column: number): unknown[];
  /** A number, a text or what else JSON has; undefined if it is missing. */
  value(column: number): unknown;
  /** An id or a name; empty if it is missing. */
  text(column: number): string;
  hashIds(column: number): string;
  error(column: number, fault: string): InputError;
}

function present(value: unknown): unknown {
  if (typeof value === "bigint") return Number(value);
  if (Number.isNaN(value)) return undefined;
  return typeof value === "string" && NOTHING.has(value.trim()) ? undefined : value;
}

function hashIdsIn(text: string): string {
  return text.split(/[\s,;|[\]"']+/).filter(Boolean).map((id) => encodeURI(id)).join(" ");
}

export class SheetRows implements Rows {
  readonly names: readonly string[];
  readonly isCommaSeparated: boolean;
  readonly #sheet: Sheet;

  constructor(sheet: Sheet) {
    this.#sheet = sheet;
    this.names = sheet.layout.names;
    this.isCommaSeparated = sheet.layout.delimiter === ",";
  }

  get line(): number {
    return this.#sheet.cells.line;
  }

  sample(column: number): unknown[] {
    return this.#sheet.layout.sample.flatMap((row) => present(row[column]) ?? []);
  }

  value(column: number): unknown {
    const digits = this.#sheet.cells.digits(column);
    return digits >= 0 && digits <= Number.MAX_SAFE_INTEGER
      ? digits
      : this.text(column) || undefined;
  }

  text(column: number): string {
    const text = this.#sheet.cells.text(column);
    return NOTHING.has(text) ? "" : text;
  }

  hashIds(column: number): string {
    return hashIdsIn(this.text(column).toWellFormed());
  }

  error(column: number, fault: string): InputError {
    return this.#sheet.cellError(column, fault);
  }
}

export class EntryRows implements Rows {
  readonly names: string[] = [];
  readonly isCommaSeparated = false;
  #entry: JsonEntry;
  readonly #sample: JsonEntry[];
  readonly #paths = new Set<string>();
  readonly #keys = new Set<string>();

  /** @param asked Paths that the user named, which may lead through lists or very deep. */
  constructor(sample: readonly JsonEntry[], asked: readonly string[]) {
    this.#sample = sample.slice(0, SAMPLE_ROWS);
    this.#entry = sample[0];
    for (const entry of sample) this.#addNames(entry.fields, "", 1);
    for (const path of asked) if (sample.some((entry) => entry.has(path))) this.#addName(path);
  }

  /** Makes an object the current row, and says whether it brought new names. */
  moveTo(entry: JsonEntry): boolean {
    this.#entry = entry;
    const { length } = this.names;
    for (const key in entry.fields) {
      if (this.#keys.has(key) || this.#keys.size >= MOST_KEYS) continue;
      this.#addNames(entry.fields, "", 1);
      this.#sample.push(entry);
    }
    return this.names.length > length;
  }

  get line(): number {
    return this.#entry.line;
  }

  sample(column: number): unknown[] {
    return this.#sample.map((entry) => present(entry.get(this.names[column])))
      .filter((value) => value !== undefined);
  }

  value(column: number): unknown {
    return present(this.#entry.get(this.names[column]));
  }

  text(column: number): string {
    const value = this.value(column);
    if (value === undefined) return "";
    return typeof value === "boolean" ? String(value) : this.#entry.id(this.names[column]);
  }

  hashIds(column: number): string {
    const isList = Array.isArray(this.value(column));
    return isList ? this.#entry.hashIds(this.names[column]) : hashIdsIn(this.text(column));
  }

  error(column: number, fault: string): InputError {
    return this.#entry.error(this.names[column], fault);
  }

  #addNames(fields: Record<string, unknown>, path: string, depth: number): void {
    for (const [key, value] of Object.entries(fields)) {
      if (depth === 1 && this.#keys.size < MOST_KEYS) this.#keys.add(key);
      if (!isObject(value) || value instanceof Instant) this.#addName(path + key);
      else if (depth < DEPTH) this.#addNames(value, `${path}${key}.`, depth + 1);
    }
  }

  #addName(name: string): void {
    if (this.#paths.has(name) || this.names.length >= LIMITS.columns) return;
    this.#paths.add(name);
    this.names.push(name);
  }
}
