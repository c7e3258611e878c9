// A CSV file as a table with named columns, however it was saved.
import { InputError, type Warn } from "../errors.ts";
import { CsvScanner } from "./csv.ts";
import { LIMITS } from "./limits.ts";
import {
  BadValue,
  bareName,
  checkRange,
  isMisspelling,
  parseCount,
  parseNumber,
  quote,
} from "./spelling.ts";

const DELIMITERS = [",", ";", "\t", "|"];

const SAMPLE_ROWS = 20;

/** Where a file names its columns. */
export interface SheetLayout {
  readonly delimiter: string;
  readonly names: readonly string[];
  /** The lines above the names: a title, or the header of a single-stream trace. */
  readonly preamble: readonly string[];
  /** How many characters come before the first row. */
  readonly rowsAt: number;
  /** The cells of the first rows. */
  readonly sample: readonly (readonly string[])[];
}

type Heading = Omit<SheetLayout, "sample">;

/** Finds the line and the delimiter that give the most of the `known` column names. */
export function findLayout(
  head: string,
  known: readonly string[],
  source = "",
): SheetLayout | undefined {
  const wanted = new Set(known.map(bareName));
  let best: Heading | undefined;
  let bestScore = 0;
  for (const [line, headingOf] of firstLines(head)) {
    // The first row of numbers ends the search.
    if (best && /^\W*\d/.test(line.slice(0, 100))) break;
    for (const delimiter of DELIMITERS) {
      const heading = headingOf(delimiter);
      const score = heading.names.filter((name) => wanted.has(bareName(name))).length;
      if (
        heading.names.length === 0 &&
        line.split(delimiter, LIMITS.columns + 1).length > LIMITS.columns && !best
      ) {
        const place = `${source}, line ${heading.preamble.length + 1}`;
        throw new InputError(`${place}: over ${LIMITS.columns} columns; remove some`);
      }
      if (score <= bestScore) continue;
      bestScore = score;
      best = heading;
    }
    // Nothing above the names holds the three that a trace needs.
    if (bestScore >= 3) break;
  }
  return best && withSample(best, head);
}

/** The layout of a table with no known name: the first line of words that is as wide as the next. */
export function guessLayout(head: string): SheetLayout | undefined {
  for (const [, headingOf] of firstLines(head)) {
    const heading = DELIMITERS.map(headingOf).reduce((a, b) =>
      b.names.length > a.names.length ? b : a
    );
    if (heading.names.length < 2) continue;
    if (heading.names.some((name) => /^[\d.]+$/.test(name))) return undefined;
    const layout = withSample(heading, head);
    if (layout.sample[0]?.length === heading.names.length) return layout;
  }
}

/** The lines that may name the columns, each with what it names under a delimiter. */
function* firstLines(head: string): Generator<[string, (delimiter: string) => Heading]> {
  const preamble: string[] = [];
  for (const match of head.matchAll(/([^\r\n]*)(\r\n?|\n|$)/g)) {
    if (preamble.length > LIMITS.titleLines) return;
    const [whole, line] = match;
    const [above, rowsAt] = [[...preamble], match.index + whole.length];
    // These are the header of a single stream, and may be long.
    if (!/^"?# (# |\s*\w+:)/.test(line) && line !== "") {
      yield [line, (delimiter) => {
        return {
          delimiter,
          names: splitRows(line, delimiter, 1)[0] ?? [],
          preamble: above,
          rowsAt,
        };
      }];
    }
    preamble.push(line);
  }
}

function withSample(heading: Heading, head: string): SheetLayout {
  return {
    ...heading,
    sample: splitRows(head.slice(heading.rowsAt), heading.delimiter, SAMPLE_ROWS),
  };
}

/** The first rows that are not blank, as far as they are CSV with this delimiter. */
function splitRows(text: string, delimiter: string, most: number): string[][] {
  const scanner = new CsvScanner("", delimiter);
  const rows: string[][] = [];
  scanner.feed(text);
  try {
    while (rows.length < most && scanner.next()) {
      if (scanner.isBlankFrom(0)) continue;
      rows.push(Array.from({ length: scanner.width }, (_, at) => scanner.text(at)));
    }
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
  }
  return rows;
}

/** Reads the rows under a {@link SheetLayout}; a fault is reported with its line and column. */
export class Sheet {
  readonly source: string;
  readonly layout: SheetLayout;
  /** The current row. */
  readonly cells: CsvScanner;
  readonly #dropCutRow: (line: number) => void;
  readonly #bareNames: readonly string[];
  #lastRequired = 0;

  /** @param onCut Told the line of a last row that is cut off, in place of a warning. */
  constructor(source: string, layout: SheetLayout, warn: Warn, onCut?: (line: number) => void) {
    this.source = source;
    this.layout = layout;
    this.#dropCutRow = onCut ??
      ((line) => warn(`${source}, line ${line}: the last row is cut off, and was dropped`));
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
    return at;
  }

  /** The position of a column that the format needs. */
  require(name: string): number {
    const at = this.find(name);
    if (at < 0) {
      const near = this.layout.names.find((other) => isMisspelling(other, name));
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
      throw error instanceof BadValue ? this.cellError(at, error.message) : error;
    }
  }

  cellError(at: number, fault: string): InputError {
    const column = `column ${at + 1} (${this.layout.names[at]})`;
    return new InputError(`${this.source}, line ${this.cells.line}, ${column}: ${fault}`);
  }

  /**
   * A number of 0 or more.
   * @param isUsuallyWhole Then `1.234` is ambiguous, in a file that may have decimal commas.
   */
  amount(at: number, isUsuallyWhole = false): number {
    const hints = { whole: isUsuallyWhole, commaSeparated: this.layout.delimiter === "," };
    return this.cell(at, (text) => {
      const whole = hints.whole && !(hints.commaSeparated && text.includes("."));
      return checkRange(parseNumber(text, { ...hints, whole }), text, Number.MAX_VALUE);
    });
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

  #namesError(fault: string): InputError {
    return new InputError(`${this.source}, line ${this.layout.preamble.length + 1}: ${fault}`);
  }
}
