import { InputError, type Warn } from "../errors.ts";
import { NumberColumn } from "./column.ts";
import { caveatsOf, makeHeader, parseHeader, type TraceHeader } from "./header.ts";
import { settleHashBlocks } from "./import/hash_blocks.ts";
import type { Format, Imported, Reading, SheetImporter } from "./import/reading.ts";
import { orderedSessions } from "./import/rounds.ts";
import { TimeColumn } from "./import/time_column.ts";
import { LIMITS } from "./limits.ts";
import { type NumberCell, PlainRows, type TextCell } from "./plain_rows.ts";
import { TIME_UNITS_US } from "./read_options.ts";
import { type CellKind, COLUMNS, FATES, type Field, FIELDS, STATUSES } from "./record.ts";
import { closeRoundGaps } from "./salvage.ts";
import type { Sheet } from "./sheet.ts";
import { followNotes, readInlineHeader } from "./single_stream.ts";
import {
  BadValue,
  bareName,
  checkRange,
  isMisspelling,
  parseBoolean,
  parseNumber,
  quote,
} from "./spelling.ts";
import type { TraceTable } from "./table.ts";
import { checkHashIds, doubtRelativeTimes } from "./v2_checks.ts";
import { YamlFile } from "./yaml_file.ts";

export const V2_NAMES = FIELDS.map((field) => COLUMNS[field].name);

const REQUIRED: readonly Field[] = ["arrivalUs", "inputTokens", "outputTokens"];
export const V2_REQUIRED = REQUIRED.map((field) => COLUMNS[field].name);
const WORDS: Partial<Record<Field, readonly string[]>> = { status: STATUSES, fate: FATES };
const MAXIMA: Record<CellKind, number> = {
  count: Number.MAX_SAFE_INTEGER,
  time: Number.MAX_SAFE_INTEGER,
  tokens: LIMITS.tokensPerRequest,
  ratio: 1,
  flag: 1,
  text: 0,
};

interface SpelledCell extends NumberCell {
  readonly kind: CellKind;
}

export const V2: Format<SheetImporter> = {
  name: "v2",
  start: (reading) => new V2Importer(reading),
};

class V2Importer implements SheetImporter {
  readonly #reading: Reading;
  #header: TraceHeader | undefined;
  /** A part came with a header, which states the unit of its times. */
  #isDeclared = false;
  #isUnfinished = false;
  #hasRounds = false;
  #parts = 0;

  constructor(reading: Reading) {
    this.#reading = reading;
  }

  async read(sheet: Sheet, blocks: AsyncIterable<string>, headerPath?: string): Promise<void> {
    const { table, warn, caveats } = this.#reading;
    const given = readInlineHeader(sheet, warn) ??
      (headerPath === undefined
        ? undefined
        : parseHeader(await YamlFile.read(headerPath, warn), warn));
    const withLastNotes = followNotes(sheet);
    const firstRow = table.length;
    await readRows(table, sheet, blocks, given?.notes?.unfinished === true, warn);
    const header = withLastNotes(given ?? makeHeader());
    this.#isUnfinished ||= header.notes?.unfinished === true;
    this.#isDeclared ||= given !== undefined;
    this.#hasRounds ||= sheet.find(COLUMNS.round.name) >= 0;
    this.#parts++;
    const growthOf = (of: TraceHeader): string => of.session_context_growth || "none";
    if (given && this.#header && growthOf(header) !== growthOf(this.#header)) {
      throw this.#reading.error(
        "its session_context_growth is not that of the part before; mend one",
      );
    }
    if (given || header.notes) this.#header ??= header;
    for (const caveat of caveatsOf(header)) caveats.add(caveat);
    if (firstRow > 0) keepIdsApart(table, firstRow);
  }

  finish(): Imported {
    const reading = this.#reading;
    const { table, options } = reading;
    const { arrivalUs, round } = table.columns;
    this.#settleTimes();
    if (!this.#isDeclared) doubtRelativeTimes(reading);
    if (!this.#isDeclared || options.hashBlockTokens !== undefined) settleHashBlocks(reading, true);
    checkHashIds(table);
    if (!this.#hasRounds) {
      for (const { rows } of orderedSessions(reading, arrivalUs)) {
        rows.forEach((row, index) => round.set(row, index));
      }
    }
    if (this.#isUnfinished) closeRoundGaps(table);
    if (this.#parts === 1 || !this.#header) return { header: this.#header };
    // What a part notes about its own run is not true of the whole.
    const { run: _, shard: __, ...kept } = this.#header.notes ?? {};
    const notes = { ...kept, unfinished: this.#isUnfinished || undefined };
    return { header: { ...this.#header, notes } };
  }

  /** Times were read with their fractions, which tell of another unit. */
  #settleTimes(): void {
    const reading = this.#reading;
    const { table: { columns, length }, options } = reading;
    // A header states the unit, and then only fractions cast doubt on it.
    let isOpen = !this.#isDeclared;
    for (let row = 0; !isOpen && !columns.arrivalUs.isWhole && row < length; row++) {
      isOpen = !Number.isInteger(columns.arrivalUs.get(row));
    }
    const timeUnit = isOpen || options.timeUnit === "us" ? options.timeUnit : undefined;
    const starts = new TimeColumn(reading, COLUMNS.arrivalUs.name, columns.arrivalUs);
    for (let row = 0; isOpen && row < length; row++) {
      starts.setNumber(row, columns.arrivalUs.get(row));
    }
    const unit = isOpen ? starts.unitOfStarts("us") : "us";
    if (unit !== "us" || timeUnit) reading.interpretation.time_unit = unit;
    for (const field of FIELDS) {
      const column = columns[field];
      if (COLUMNS[field].kind !== "time" || !(column instanceof NumberColumn)) continue;
      // Only a flag speaks for every column.
      const unitUs = timeUnit || field === "arrivalUs" ? TIME_UNITS_US[unit] : 1;
      if (!column.used || (unitUs === 1 && column.isWhole)) continue;
      for (let row = 0; row < length; row++) {
        const value = column.get(row);
        if (value <= 0 || (unitUs === 1 && Number.isSafeInteger(value))) continue;
        if (value * unitUs > Number.MAX_SAFE_INTEGER) {
          throw new InputError(
            `${reading.table.place(row)} (${COLUMNS[field].name}): ${value} is over the limit ` +
              `of ${Number.MAX_SAFE_INTEGER} µs; if it is in another unit, give --time-unit`,
          );
        }
        column.set(row, Math.round(value * unitUs));
      }
    }
  }
}

/** Moves a part's request ids up, if it numbers its rows anew. */
function keepIdsApart({ columns: { requestId }, length }: TraceTable, firstRow: number): void {
  let [lastId, firstId] = [0, Infinity];
  for (let row = 0; row < firstRow; row++) lastId = Math.max(lastId, requestId.get(row));
  for (let row = firstRow; row < length; row++) firstId = Math.min(firstId, requestId.get(row));
  for (let row = firstRow; firstId <= lastId && row < length; row++) {
    requestId.set(row, requestId.get(row) - firstId + lastId + 1);
  }
}

/** Columns are found by name, and unknown ones are passed over. */
function readRows(
  table: TraceTable,
  sheet: Sheet,
  blocks: AsyncIterable<string>,
  mayBeCut: boolean,
  warn: Warn,
): Promise<void> {
  const numbers: SpelledCell[] = [];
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
      numbers.push({ at, column, kind, isFlag: kind === "flag", max: MAXIMA[kind], mayBeEmpty });
      if (!optional) minWidth = Math.max(minWidth, at + 1);
    } else texts.push({ at, column, words: WORDS[field] });
  }
  warnOfMisspeltColumns(sheet, warn);

  const { cells, layout } = sheet;
  cells.taker = new PlainRows(table, layout.delimiter, layout.names.length, numbers, texts);
  const readRow = (): void => {
    const row = table.addRow(cells.line);
    for (const cell of numbers) {
      const digits = cells.digits(cell.at);
      cell.column.set(row, digits >= 0 && digits <= cell.max ? digits : readSpelled(sheet, cell));
    }
    for (const { at, column, words } of texts) {
      const text = cells.text(at);
      if (text === "") continue;
      column.set(row, words && !words.includes(text) ? readWord(sheet, at, words) : text, true);
    }
  };
  return sheet.read(blocks, readRow, minWidth, mayBeCut);
}

function readSpelled(sheet: Sheet, { at, column, kind, max, mayBeEmpty }: SpelledCell): number {
  const text = sheet.cells.text(at);
  if (text === "" && mayBeEmpty) return column.fallback;
  if (kind === "flag" && text === "true") return 1;
  if (kind === "flag") return Number(sheet.cell(at, parseBoolean));
  if (kind === "ratio") return sheet.cell(at, (text) => checkRange(parseNumber(text), text, max));
  if (kind !== "time") return sheet.count(at, max);
  const isThinkTime = bareName(sheet.layout.names[at]) === bareName(COLUMNS.thinkTimeUs.name);
  return isThinkTime && /^-[\d.]+$/.test(text) ? 0 : sheet.amount(at, true);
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
    const near = absent.find((other) => isMisspelling(name, other));
    if (near) warn(`${sheet.source}: the column ${quote(name)} is ignored; did you mean ${near}?`);
  }
}
