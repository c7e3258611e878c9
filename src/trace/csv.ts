// CSV cells, read and written. The scanner is ours because it reads whole numbers in place, with no
// string per cell, which makes it over twice as fast as udsv on a trace (tests/bench/csv.bench.ts).
import { InputError } from "../errors.ts";
import { LIMITS } from "./limits.ts";

const [LF, CR, SPACE, QUOTE, ZERO] = [10, 13, 32, 34, 48];
const NOT_DIGITS = -1;
const QUOTED = -2;

/** Text that a spreadsheet would run, and such text behind the apostrophes that guard it. */
const FORMULA = /^'*[=+\-@\t\r]/;

/** Spells text as a cell that stays text in a spreadsheet and reads back unchanged. */
export function csvCell(text: string): string {
  if (text === "") return text;
  const guarded = FORMULA.test(text) ? `'${text}` : text;
  return /[",;\t\r\n]|^\s|\s$/.test(guarded) ? `"${guarded.replaceAll('"', '""')}"` : guarded;
}

/** Steps through the records of CSV text that arrives in blocks of whole lines. */
export class CsvScanner {
  /** How many cells the current record has. */
  width = 0;
  /** The line on which it starts. */
  line = 0;
  /** Whether a line end closes it. Only a file's last record can lack one. */
  closed = true;
  readonly #source: string;
  readonly #delimiter: number;
  readonly #starts = new Int32Array(LIMITS.columns);
  readonly #ends = new Int32Array(LIMITS.columns);
  readonly #numbers = new Float64Array(LIMITS.columns);
  #text = "";
  #at = 0;
  #nextLine: number;

  constructor(source: string, delimiter: string, firstLine = 1) {
    this.#source = source;
    this.#delimiter = delimiter.charCodeAt(0);
    this.#nextLine = firstLine;
  }

  /** The text of a record whose quote is still open. */
  get unread(): string {
    return this.#text.slice(this.#at);
  }

  feed(block: string): void {
    if (this.#text.length - this.#at > LIMITS.lineBytes) throw this.openQuoteError();
    this.#text = this.#at < this.#text.length ? this.unread + block : block;
    this.#at = 0;
  }

  openQuoteError(): InputError {
    return new InputError(
      `${this.#source}, line ${this.#nextLine}: a quote is never closed; close it or remove it`,
    );
  }

  /** Moves to the next record; false if more text is needed. */
  next(): boolean {
    const text = this.#text;
    const delimiter = this.#delimiter;
    const length = text.length;
    let at = this.#at;
    if (at >= length) return false;
    let width = 0;
    let lines = 1;
    let code: number;
    do {
      if (width === LIMITS.columns) throw this.#error(width, `over ${width} columns; remove some`);
      let start = at;
      let afterSpaces = at;
      let value = 0;
      code = LF;
      for (; at < length; at++) {
        code = text.charCodeAt(at);
        if (code >= ZERO && code <= ZERO + 9) {
          if (value >= 0) value = value * 10 + (code - ZERO);
        } else if (code === delimiter || code === LF || code === CR) break;
        else if (code === QUOTE && at === afterSpaces) break;
        else {
          if (code === SPACE && at === afterSpaces) afterSpaces++;
          value = NOT_DIGITS;
        }
      }
      let end = at;
      if (at < length && code === QUOTE) {
        start = at + 1;
        end = closingQuote(text, start);
        if (end < 0) return false;
        lines += text.slice(start, end).match(/\r\n?|\n/g)?.length ?? 0;
        value = QUOTED;
        for (at = end + 1; text.charCodeAt(at) === SPACE;) at++;
        code = at < length ? text.charCodeAt(at) : LF;
        if (code !== delimiter && code !== LF && code !== CR) {
          throw this.#error(width, "text follows a closing quote; double the quotes inside a cell");
        }
      }
      this.#starts[width] = start;
      this.#ends[width] = end;
      this.#numbers[width++] = end === start ? NOT_DIGITS : value;
    } while (at++ < length && code === delimiter);
    this.closed = at <= length;
    this.#at = code === CR && text.charCodeAt(at) === LF ? at + 1 : at;
    this.width = width;
    this.line = this.#nextLine;
    this.#nextLine += lines;
    return true;
  }

  /** A cell's value if it is nothing but digits, else a negative number. */
  digits(cell: number): number {
    return cell < this.width ? this.#numbers[cell] : NOT_DIGITS;
  }

  /** A cell's text: trimmed unless quoted, and without the guard that {@link csvCell} adds. */
  text(cell: number): string {
    if (cell >= this.width) return "";
    const start = this.#starts[cell];
    const end = this.#ends[cell];
    if (start === end) return "";
    const raw = this.#text.slice(start, end);
    const isQuoted = this.#numbers[cell] === QUOTED;
    // Reading a slice makes the runtime flatten it, so the usual cell is judged in the block.
    const isBare = isPlain(this.#text.charCodeAt(start)) && isPlain(this.#text.charCodeAt(end - 1));
    if (isBare && !isQuoted) return raw;
    const text = isQuoted ? raw.replaceAll('""', '"') : raw.trim();
    return text[0] === "'" && FORMULA.test(text) ? text.slice(1) : text;
  }

  /** Whether the cells from `cell` on are all empty. */
  isBlankFrom(cell: number): boolean {
    for (; cell < this.width; cell++) {
      if (this.#numbers[cell] >= 0 || this.text(cell) !== "") return false;
    }
    return true;
  }

  #error(cell: number, fault: string): InputError {
    return new InputError(`${this.#source}, line ${this.#nextLine}, column ${cell + 1}: ${fault}`);
  }
}

/** Neither white space nor an apostrophe. */
function isPlain(code: number): boolean {
  return code >= ZERO && code < 0x7f;
}

function closingQuote(text: string, from: number): number {
  let at = text.indexOf('"', from);
  while (at >= 0 && text.charCodeAt(at + 1) === QUOTE) at = text.indexOf('"', at + 2);
  return at;
}
