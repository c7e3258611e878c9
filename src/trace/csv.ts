// CSV cells, read and written. The scanner is ours because it reads whole numbers in place, with no
// string per cell, which makes it about twice as fast as udsv on a trace (tests/bench/csv.bench.ts).
import { InputError } from "../errors.ts";
import { LIMITS } from "./limits.ts";

const LF = 10;
const CR = 13;
const SPACE = 32;
const QUOTE = 34;
const HASH = 35;
const ZERO = 48;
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

/** Reads records that it knows a faster way to, each of one line. */
export interface RowTaker {
  /** Where the last `take` stopped. */
  readonly stoppedAt: number;
  feed(text: string): void;
  /** Takes as many as it can from a position in the text, and returns how many. */
  take(from: number, firstLine: number): number;
}

/** Steps through the records of CSV text that arrives in blocks of whole lines. */
export class CsvScanner {
  /** How many cells the current record has. */
  width = 0;
  /** The line on which it starts. */
  line = 0;
  /** Whether a line end closes it. Only a file's last record can lack one. */
  closed = true;
  /** Sees a line that starts with `#`, quoted or not, and says whether it is no record. */
  takesComment: ((line: string, isClosed: boolean) => boolean) | undefined;
  /** Has the first go at each record. `next` moves to one that it left. */
  taker: RowTaker | undefined;
  readonly #source: string;
  readonly #delimiter: number;
  readonly #starts = new Int32Array(LIMITS.columns);
  readonly #ends = new Int32Array(LIMITS.columns);
  readonly #numbers = new Float64Array(LIMITS.columns);
  #text = "";
  #isPadded = false;
  #at = 0;
  #nextLine: number;
  #linesInCells = 0;

  constructor(source: string, delimiter: string, firstLine = 1) {
    this.#source = source;
    this.#delimiter = delimiter.charCodeAt(0);
    this.#nextLine = firstLine;
  }

  /** The text of a record whose quote is still open. */
  get unread(): string {
    return this.#text.slice(this.#at, this.#isPadded ? -1 : undefined);
  }

  feed(block: string): void {
    if (this.#text.length - this.#at > LIMITS.lineBytes) throw this.openQuoteError();
    this.#text = this.#at < this.#text.length ? this.unread + block : block;
    this.taker?.feed(this.#text);
    // With a line end always ahead, the scan need not look out for the end of the text.
    this.#isPadded = !/[\r\n]/.test(this.#text.at(-1) ?? "\n");
    if (this.#isPadded) this.#text += "\n";
    this.#at = 0;
  }

  openQuoteError(): InputError {
    return new InputError(
      `${this.#source}, line ${this.#nextLine}: a quote is never closed; close it or remove it`,
    );
  }

  /** Moves to the next record; false if more text is needed. */
  next(): boolean {
    if (this.taker) this.#offer(this.taker);
    const text = String(this.#text);
    const delimiter = this.#delimiter | 0;
    const starts = this.#starts;
    const ends = this.#ends;
    const numbers = this.#numbers;
    const length = text.length;
    let at = this.#at | 0;
    if (at >= length) return false;
    const lead = text.charCodeAt(at) | 0;
    if (lead >= SPACE && lead <= HASH && this.takesComment) {
      at = this.#at = this.#passComments(at) | 0;
      if (at >= length) return false;
    }
    let width = 0;
    let code: number;
    this.#linesInCells = 0;
    do {
      if (width === numbers.length) throw this.#error(width, `over ${width} columns; remove some`);
      const start = at;
      let value = 0;
      code = text.charCodeAt(at) | 0;
      while (code >= ZERO && code <= ZERO + 9) {
        value = value * 10 + (code - ZERO);
        code = text.charCodeAt(++at) | 0;
      }
      if (code === delimiter) {
        starts[width] = start;
        ends[width] = at;
        numbers[width++] = at++ > start ? value : NOT_DIGITS;
        continue;
      }
      const isDigits = at > start && (code === LF || code === CR);
      while (code !== delimiter && code !== LF && code !== CR && code !== QUOTE) {
        code = text.charCodeAt(++at) | 0;
      }
      starts[width] = start;
      ends[width] = at;
      numbers[width] = isDigits ? value : NOT_DIGITS;
      if (code === QUOTE) {
        at = this.#passQuotes(width, at) | 0;
        if (at < 0) return false;
        code = text.charCodeAt(at) | 0;
      }
      width++;
      at++;
    } while (code === delimiter);
    this.closed = at < length || !this.#isPadded;
    this.#at = code === CR && text.charCodeAt(at) === LF ? at + 1 : at;
    this.width = width;
    this.line = this.#nextLine;
    this.#nextLine += 1 + this.#linesInCells;
    return true;
  }

  #offer(taker: RowTaker): void {
    const from = this.#at;
    while (this.#text.charCodeAt(this.#at) === LF) this.#at++;
    this.#nextLine += this.#at - from;
    const rows = taker.take(this.#at, this.#nextLine);
    this.#at = taker.stoppedAt;
    this.#nextLine += rows;
    if (rows > 0) this.line = this.#nextLine - 1;
  }

  #passComments(at: number): number {
    const text = this.#text;
    while (/^ *"?#/.test(text.slice(at, at + 8))) {
      let end = at;
      while (text.charCodeAt(end) !== LF && text.charCodeAt(end) !== CR) end++;
      if (!this.takesComment!(text.slice(at, end), end + 1 < text.length || !this.#isPadded)) break;
      at = end + (text.startsWith("\r\n", end) ? 2 : 1);
      this.#nextLine++;
    }
    return at;
  }

  /** Reads the rest of a cell that has a quote at `at`. Returns its end, or -1 if it has none yet. */
  #passQuotes(cell: number, at: number): number {
    const text = this.#text;
    const isEnd = (code: number): boolean => code === this.#delimiter || code === LF || code === CR;
    if (text.slice(this.#starts[cell], at).trim() !== "") {
      // A quote in the middle of a cell is only text.
      while (!isEnd(text.charCodeAt(at))) at++;
      return this.#ends[cell] = at;
    }
    const end = closingQuote(text, at + 1);
    if (end < 0) return -1;
    this.#starts[cell] = at + 1;
    this.#ends[cell] = end;
    this.#numbers[cell] = QUOTED;
    this.#linesInCells += text.slice(at, end).match(/\r\n?|\n/g)?.length ?? 0;
    for (at = end + 1; text.charCodeAt(at) === SPACE;) at++;
    if (isEnd(text.charCodeAt(at))) return at;
    throw this.#error(cell, "text follows a closing quote; double the quotes inside a cell");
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
