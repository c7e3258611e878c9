import { InputError, type Warn } from "../errors.ts";
import { NumberColumn, type TextColumn } from "./column.ts";
import { LIMITS } from "./limits.ts";
import { type CellKind, COLUMNS, FATES, type Field, FIELDS, STATUSES } from "./record.ts";
import type { Sheet } from "./sheet.ts";
import {
  BadValue,
  bareName,
  checkRange,
  nearNames,
  parseBoolean,
  parseNumber,
  quote,
} from "./spelling.ts";
import { TraceTable } from "./table.ts";

export const V2_NAMES = FIELDS.map((field) => COLUMNS[field].name);

const REQUIRED: readonly Field[] = ["arrivalUs", "inputTokens", "outputTokens"];
const WORDS: Partial<Record<Field, readonly string[]>> = { status: STATUSES, fate: FATES };
const MAXIMA: Record<CellKind, number> = {
  count: Number.MAX_SAFE_INTEGER,
  time: Number.MAX_SAFE_INTEGER,
  tokens: LIMITS.tokensPerRequest,
  ratio: 1,
  flag: 1,
  text: 0,
};

interface NumberCell {
  readonly at: number;
  readonly column: NumberColumn;
  readonly kind: CellKind;
  readonly max: number;
  readonly mayBeEmpty: boolean;
  /** The value that a new row has already, if it is always the same, and its usual spelling. */
  readonly unset: number;
  readonly usual: string;
}

interface TextCell {
  readonly at: number;
  readonly column: TextColumn;
  readonly words?: readonly string[];
}

/** Reads the rows of a v2 CSV. Columns are found by name, and unknown ones are passed over. */
export async function readV2Rows(
  sheet: Sheet,
  blocks: AsyncIterable<string>,
  unfinished: boolean,
  warn: Warn,
): Promise<TraceTable> {
  const table = new TraceTable(sheet.source);
  const numbers: NumberCell[] = [];
  const texts: TextCell[] = [];
  let minWidth = 0;
  for (const field of FIELDS) {
    const { name, kind, optional } = COLUMNS[field];
    const required = REQUIRED.includes(field);
    const at = required ? sheet.require(name) : sheet.find(name);
    if (at < 0) continue;
    const column = table.columns[field];
    if (column instanceof NumberColumn) {
      const mayBeEmpty = !required && field !== "requestId";
      const unset = mayBeEmpty ? column.fallback : -1;
      const usual = kind === "flag" ? "true" : "";
      numbers.push({ at, column, kind, max: MAXIMA[kind], mayBeEmpty, unset, usual });
      if (!optional) minWidth = Math.max(minWidth, at + 1);
    } else texts.push({ at, column, words: WORDS[field] });
  }
  warnOfMisspeltColumns(sheet, warn);

  const { cells } = sheet;
  const readRow = (): void => {
    const row = table.addRow(cells.line);
    for (let index = 0; index < numbers.length; index++) {
      const cell = numbers[index];
      const digits = cells.digits(cell.at);
      if (digits < 0 || digits > cell.max) {
        if (!cell.mayBeEmpty || !cells.is(cell.at, cell.usual)) {
          cell.column.set(row, readSpelled(sheet, cell));
        }
      } else if (digits !== cell.unset) cell.column.set(row, digits);
    }
    for (let index = 0; index < texts.length; index++) {
      const { at, column, words } = texts[index];
      if (cells.is(at, column.fallback)) continue;
      const text = cells.text(at);
      if (text === "") continue;
      column.set(row, words && !words.includes(text) ? readWord(sheet, at, words) : text, true);
    }
  };
  await sheet.read(blocks, readRow, minWidth, unfinished);
  checkHashIds(table);
  return table;
}

function readSpelled(sheet: Sheet, { at, column, kind, max, mayBeEmpty }: NumberCell): number {
  const text = sheet.cells.text(at);
  if (text === "" && mayBeEmpty) return column.fallback;
  if (kind === "flag") return Number(sheet.cell(at, parseBoolean));
  if (kind === "ratio") return sheet.cell(at, (text) => checkRange(parseNumber(text), text, max));
  if (kind !== "time") return sheet.count(at, max);
  const isThinkTime = bareName(sheet.layout.names[at]) === bareName(COLUMNS.thinkTimeUs.name);
  return isThinkTime && /^-[\d.]+$/.test(text) ? 0 : sheet.timeUs(at, 1);
}

function readWord(sheet: Sheet, at: number, words: readonly string[]): string {
  return sheet.cell(at, (text) => {
    const word = words.find((word) => bareName(word) === bareName(text));
    if (word !== undefined) return word;
    throw new BadValue(`${quote(text)} is not known; use one of ${words.join(", ")}`);
  });
}

/** A misspelt optional column would otherwise change the run without a word. */
function warnOfMisspeltColumns(sheet: Sheet, warn: Warn): void {
  const known = new Set(V2_NAMES.map(bareName));
  const absent = V2_NAMES.filter((name) => sheet.find(name) < 0);
  for (const name of sheet.layout.names.filter((name) => !known.has(bareName(name)))) {
    const [near] = nearNames(name, absent, 1);
    if (near) warn(`${sheet.source}: the column ${quote(name)} is ignored; did you mean ${near}?`);
  }
}

function checkHashIds(table: TraceTable): void {
  const { hashIds, hashBlockTokens } = table.columns;
  for (let row = 0; hashIds.used && row < table.length; row++) {
    const ids = hashIds.get(row);
    const fault = ids !== "" && hashBlockTokens.get(row) <= 0
      ? "hash_ids has no hash_block_size; add that column, with the tokens in a block"
      : /^\d[.,]\d+E\+\d+$/.test(ids) && "a spreadsheet rounded hash_ids; use the original file";
    if (fault) throw new InputError(`${table.place(row)}: ${fault}`);
  }
}
