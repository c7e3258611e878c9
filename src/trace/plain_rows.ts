// Reads the rows of a v2 CSV that are spelled as programs write them, straight from their bytes into
// the table. It stops before any other row, which the general reader takes. Most of a row's cells
// hold their fallback, and here those cost no call.
import type { NumberColumn, TextColumn } from "./column.ts";
import type { RowTaker } from "./csv.ts";
import type { TraceTable } from "./table.ts";

const LF = 10;
const CR = 13;
const SPACE = 32;
const QUOTE = 34;
const ZERO = 48;
const NINE = 57;
const TRUE = 0x74727565;

const IGNORED = 0;
const NUMBER = 1;
const FLAG = 2;
const TEXT = 3;

/** A column of numbers, at a position among a row's cells. */
export interface NumberCell {
  readonly at: number;
  readonly column: NumberColumn;
  readonly isFlag: boolean;
  readonly max: number;
  /** An empty cell leaves the column's fallback. */
  readonly mayBeEmpty: boolean;
}

export interface TextCell {
  readonly at: number;
  readonly column: TextColumn;
  /** Its only values, if they are few. */
  readonly words?: readonly string[];
}

export class PlainRows implements RowTaker {
  stoppedAt = 0;
  readonly #table: TraceTable;
  readonly #delimiter: number;
  // By cell.
  readonly #kinds: Uint8Array;
  readonly #maxima: Float64Array;
  /** The value that needs no writing, which an empty cell has too; NaN if there is none. */
  readonly #fallbacks: Float64Array;
  readonly #numbers: NumberColumn[] = [];
  readonly #texts: TextColumn[] = [];
  readonly #words: (readonly string[] | undefined)[] = [];
  /** Where in the block the last text of a cell lies, and its code. */
  readonly #lastStarts: Int32Array;
  readonly #lastLengths: Int32Array;
  readonly #lastCodes: Int32Array;
  // The cells of the current row that need writing, and their values or codes.
  readonly #cells: Int32Array;
  readonly #values: Float64Array;
  #text = "";
  #bytes = new Uint8Array(0);
  #end = 0;

  constructor(
    table: TraceTable,
    delimiter: string,
    width: number,
    numbers: readonly NumberCell[],
    texts: readonly TextCell[],
  ) {
    this.#table = table;
    this.#delimiter = delimiter.charCodeAt(0);
    this.#kinds = new Uint8Array(width).fill(IGNORED);
    this.#maxima = new Float64Array(width);
    this.#fallbacks = new Float64Array(width);
    this.#lastStarts = new Int32Array(width);
    this.#lastLengths = new Int32Array(width);
    this.#lastCodes = new Int32Array(width);
    this.#cells = new Int32Array(width);
    this.#values = new Float64Array(width);
    for (let at = 0; at < width; at++) {
      const number = numbers.find((cell) => cell.at === at);
      const text = texts.find((cell) => cell.at === at);
      // Every place is filled, so that these lists hold one type and have no holes.
      this.#numbers.push(number?.column ?? table.columns.requestId);
      this.#texts.push(text?.column ?? table.columns.status);
      this.#words.push(text?.words);
      if (text) this.#kinds[at] = TEXT;
      if (!number) continue;
      this.#kinds[at] = number.isFlag ? FLAG : NUMBER;
      this.#maxima[at] = number.max;
      this.#fallbacks[at] = number.mayBeEmpty ? number.column.fallback : NaN;
    }
  }

  feed(text: string): void {
    if (this.#bytes.length < text.length) this.#bytes = new Uint8Array(text.length * 2);
    const { read, written } = new TextEncoder().encodeInto(text, this.#bytes);
    // Only in ASCII is a byte's position that of its character.
    this.#end = read === text.length && written === read ? text.lastIndexOf("\n") + 1 : 0;
    this.#text = text;
    this.#lastLengths.fill(0);
  }

  take(from: number, firstLine: number): number {
    const cells = this.#cells;
    const values = this.#values;
    const end = this.#end | 0;
    let rows = 0;
    for (this.stoppedAt = from; this.stoppedAt < end; rows++) {
      const count = this.#scanRow() | 0;
      if (count < 0) break;
      const row = this.#table.addRow(firstLine + rows) | 0;
      for (let index = 0; index < count; index++) {
        const cell = cells[index];
        if (this.#kinds[cell] === TEXT) this.#texts[cell].setCode(row, values[index]);
        else this.#numbers[cell].set(row, values[index]);
      }
    }
    return rows;
  }

  /** Moves past a row and returns how many of its cells need writing, or -1 if it is not plain. */
  #scanRow(): number {
    const bytes = this.#bytes;
    const kinds = this.#kinds;
    const fallbacks = this.#fallbacks;
    const delimiter = this.#delimiter | 0;
    const last = kinds.length - 1;
    let at = this.stoppedAt | 0;
    let count = 0;
    for (let cell = 0; cell <= last; cell++) {
      const kind = kinds[cell] | 0;
      const start = at;
      let code = bytes[at] | 0;
      let value = 0;
      if (kind === NUMBER) {
        while (code >= ZERO && code <= NINE) {
          value = value * 10 + (code - ZERO);
          code = bytes[++at] | 0;
        }
        if (at === start) value = fallbacks[cell];
        if (!(value <= this.#maxima[cell])) return -1;
      } else {
        while (code !== delimiter && code >= SPACE && code !== QUOTE) code = bytes[++at] | 0;
        if (kind === FLAG) value = +this.#flag(start, at);
        else if (kind === TEXT && at > start) value = +this.#code(cell, start, at);
        if (value < 0) return -1;
      }
      if (cell === last && code === CR) code = bytes[++at] | 0;
      if (code !== (cell === last ? LF : delimiter)) return -1;
      at++;
      if (value === fallbacks[cell]) continue;
      this.#cells[count] = cell;
      this.#values[count++] = value;
    }
    this.stoppedAt = at;
    return count;
  }

  #flag(start: number, end: number): number {
    const bytes = this.#bytes;
    const word = bytes[start] << 24 | bytes[start + 1] << 16 | bytes[start + 2] << 8 |
      bytes[start + 3];
    if (end - start === 4) return word === TRUE ? 1 : -1;
    return end - start === 5 && this.#text.startsWith("false", start) ? 0 : -1;
  }

  /** The code of a cell's text in its column, or -1 if it needs trimming, unguarding or checking. */
  #code(cell: number, start: number, end: number): number {
    const bytes = this.#bytes;
    const length = end - start | 0;
    if (length === this.#lastLengths[cell]) {
      const lastStart = this.#lastStarts[cell] | 0;
      let same = 0;
      while (same < length && bytes[start + same] === bytes[lastStart + same]) same++;
      if (same === length) return this.#lastCodes[cell];
    }
    if (bytes[start] < ZERO || bytes[end - 1] === SPACE) return -1;
    const text = this.#text.slice(start, end);
    if (this.#words[cell]?.includes(text) === false) return -1;
    this.#lastStarts[cell] = start;
    this.#lastLengths[cell] = length;
    return this.#lastCodes[cell] = this.#texts[cell].codeOf(text, true);
  }
}
