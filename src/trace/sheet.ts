// A CSV file as a table with named columns, however it was saved.
import { InputError, type Warn } from "../errors.ts";
import { CsvScanner } from "./csv.ts";
import {
  BadValue,
  bareName,
  checkRange,
  nearNames,
  parseCount,
  parseNumber,
  quote,
} from "./spelling.ts";

const DELIMITERS = [",", ";", "\t", "|"];

/** How far down a file its column names may be. */
const PREAMBLE_LINES = 200;

/** Where a file names its columns. */
export interface SheetLayout {
  readonly delimiter: string;
  readonly names: readonly string[];
  /** The lines above the names: a title, or the header of a single-stream trace. */
  readonly preamble: readonly string[];
  /** How many characters come before the first row. */
  readonly rowsAt: number;
}

/** Finds the line and the delimiter that give the most of the `known` column names. */
export function findLayout(head: string, known: readonly string[]): SheetLayout | undefined {
  const wanted = new Set(known.map(bareName));
  const lines: string[] = [];
  let best: SheetLayout | undefined;
  let bestScore = 0;
  for (const match of head.matchAll(/([^\r\n]*)(\r\n?|\n|$)/g)) {
    // The first row of numbers ends the search.
    if (lines.length >= PREAMBLE_LINES || (best && /^\W*\d/.test(match[1]))) break;
    for (const delimiter of match[1].length < 2 ** 16 ? DELIMITERS : []) {
      const names = splitNames(match[1], delimiter);
      const score = names.filter((name) => wanted.has(bareName(name))).length;
      if (score <= bestScore) continue;
      bestScore = score;
      best = { delimiter, names, preamble: [...lines], rowsAt: match.index + match[0].length };
    }
    lines.push(match[1]);
  }
  return best;
}

function splitNames(line: string, delimiter: string): string[] {
  const scanner = new CsvScanner("", delimiter);
  scanner.feed(line);
  try {
    return scanner.next() ? Array.from({ length: scanner.width }, (_, at) => scanner.text(at)) : [];
  } catch (error) {
    // Not CSV with this delimiter.
    if (error instanceof InputError) return [];
    throw error;
  }
}

/** Reads the rows under a {@link SheetLayout}; a fault is reported with its line and column. */
export class Sheet {
  readonly source: string;
  readonly layout: SheetLayout;
  /** The current row. */
  readonly cells: CsvScanner;
  readonly #warn: Warn;
  readonly #bareNames: readonly string[];
  readonly #found = new Set<number>();
  #lastRequired = 0;

  constructor(source: string, layout: SheetLayout, warn: Warn) {
    this.source = source;
    this.layout = layout;
    this.#warn = warn;
    this.#bareNames = layout.names.map(bareName);
    this.cells = new CsvScanner(source, layout.delimiter, layout.preamble.length + 2);
  }

  /** The position of a column, or -1. */
  find(name: string): number {
    const bare = this.#bareNames;
    const at = bare.indexOf(bareName(name));
    if (at !== bare.lastIndexOf(bareName(name))) {
      throw this.#namesError(`the column ${name} appears twice; remove one`);
    }
    this.#found.add(at);
    return at;
  }

  /** The position of a column that the format needs. */
  require(name: string): number {
    const at = this.find(name);
    if (at < 0) {
      const [near] = nearNames(name, this.layout.names.filter((_, at) => !this.#found.has(at)), 1);
      const hint = near ? `, or rename ${quote(near)} if that is it` : "";
      throw this.#namesError(`the column ${name} is missing; add it${hint}`);
    }
    this.#lastRequired = Math.max(this.#lastRequired, at);
    return at;
  }

  /**
   * Calls `onRow` for each row that is not blank.
   * @param minWidth Cells after this many may be left off a row.
   * @param mayBeCut The writer is known to have died, so a last line without its end is not whole.
   */
  async read(
    blocks: AsyncIterable<string>,
    onRow: () => void,
    minWidth = this.layout.names.length,
    mayBeCut = false,
  ): Promise<void> {
    const { cells } = this;
    const width = this.layout.names.length;
    minWidth = Math.max(minWidth, this.#lastRequired + 1);
    let narrowest = width;
    let skip = this.layout.rowsAt;
    for await (const block of blocks) {
      cells.feed(block.slice(skip));
      skip = Math.max(0, skip - block.length);
      while (cells.next()) {
        if (cells.isBlankFrom(0)) continue;
        const looksCut = !cells.closed &&
          (mayBeCut || cells.width < narrowest || cells.isBlankFrom(this.#lastRequired));
        if (looksCut) return this.#dropCutRow(cells.line);
        if (cells.width < minWidth || !cells.isBlankFrom(width)) {
          throw new InputError(
            `${this.source}, line ${cells.line}: ${cells.width} cells under ${width} column ` +
              "names; mend the row, and put quotes round text that holds the separator",
          );
        }
        narrowest = Math.min(narrowest, cells.width);
        onRow();
      }
    }
    if (cells.unread === "") return;
    if (/[\r\n]/.test(cells.unread)) throw cells.openQuoteError();
    this.#dropCutRow(cells.line + 1);
  }

  /** Reads a cell of the current row with `parse`, which may throw {@link BadValue}. */
  cell<T>(at: number, parse: (text: string) => T): T {
    try {
      const text = this.cells.text(at);
      if (text === "") throw new BadValue("the cell is empty; fill it in, or remove the row");
      return parse(text);
    } catch (error) {
      if (!(error instanceof BadValue)) throw error;
      const column = `column ${at + 1} (${this.layout.names[at]})`;
      throw new InputError(`${this.source}, line ${this.cells.line}, ${column}: ${error.message}`);
    }
  }

  /** A whole number from 0 to `max`. */
  count(at: number, max = Number.MAX_SAFE_INTEGER): number {
    const digits = this.cells.digits(at);
    if (digits >= 0 && digits <= max) return digits;
    return this.cell(at, (text) => parseCount(text, max, this.layout.delimiter === ","));
  }

  /** A time in cells of `unitUs` microseconds, as whole microseconds. */
  timeUs(at: number, unitUs: number): number {
    const hints = { whole: unitUs === 1, commaSeparated: this.layout.delimiter === "," };
    const max = Math.floor(Number.MAX_SAFE_INTEGER / unitUs);
    return this.cell(at, (text) => {
      return Math.round(checkRange(parseNumber(text, hints), text, max) * unitUs);
    });
  }

  #dropCutRow(line: number): void {
    this.#warn(`${this.source}, line ${line}: the last row is cut off, and was dropped`);
  }

  #namesError(fault: string): InputError {
    return new InputError(`${this.source}, line ${this.layout.preamble.length + 1}: ${fault}`);
  }
}
