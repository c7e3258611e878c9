const NO_INTS = new Int32Array(0);
const NO_FLOATS = new Float64Array(0);

/**
 * A growable column of numbers. It takes no memory while every value is the fallback, and four
 * bytes a row until a value needs eight.
 */
export class NumberColumn {
  // One of the two is empty. They hold each value less the fallback, so that room not yet used is
  // zeros, which the system does not count as memory.
  #ints: Int32Array = NO_INTS;
  #floats: Float64Array = NO_FLOATS;
  /** The length of the one in use. */
  #room = 0;
  #isWhole = true;
  readonly #fallback: number;

  /** @param fallback A whole number. */
  constructor(fallback = 0) {
    this.#fallback = fallback | 0;
  }

  get fallback(): number {
    return this.#fallback;
  }

  /** Whether any row was ever given a value other than the fallback. */
  get used(): boolean {
    return this.#room > 0;
  }

  /** Whether every value is a small whole number. */
  get isWhole(): boolean {
    return this.#isWhole;
  }

  get(row: number): number {
    if (!(row < this.#room)) return this.#fallback;
    if (!this.#isWhole) return this.#floats[row | 0] + this.#fallback;
    return (this.#ints[row | 0] + (this.#fallback | 0)) | 0;
  }

  set(row: number, value: number): void {
    // Small enough to be inlined, so that a column that is not in use costs no call.
    if (value !== this.#fallback || this.#room > 0) this.#store(row, value);
  }

  #store(row: number, value: number): void {
    const at = row | 0;
    const stored = value - this.#fallback;
    if (at >= this.#room) {
      if (stored !== 0) this.#growAndSet(at, stored);
    } else if (!this.#isWhole) this.#floats[at] = stored;
    else if ((stored | 0) === stored && (value | 0) === value) this.#ints[at] = stored | 0;
    else this.#growAndSet(at, stored);
  }

  #growAndSet(row: number, stored: number): void {
    const length = this.#room = Math.max(256, row * 2, this.#room) | 0;
    const value = stored + this.#fallback;
    if (this.#isWhole && (stored | 0) === stored && (value | 0) === value) {
      this.#ints = new Int32Array(grown(this.#ints, length * 4));
      this.#ints[row] = stored;
      return;
    }
    if (this.#isWhole) (this.#floats = new Float64Array(length)).set(this.#ints);
    else this.#floats = new Float64Array(grown(this.#floats, length * 8));
    this.#isWhole = false;
    this.#ints = NO_INTS;
    this.#floats[row] = stored;
  }
}

function grown(from: Int32Array | Float64Array, bytes: number): ArrayBuffer {
  const to = new ArrayBuffer(bytes);
  new Uint8Array(to).set(new Uint8Array(from.buffer));
  // Detaching the old one frees it now, and not at some later collection. Node.js 20 cannot.
  if (from.length > 2 ** 16) (from.buffer as ArrayBuffer).transfer?.(0);
  return to;
}

/** A growable column of text that holds each distinct value once. */
export class TextColumn {
  readonly #codes = new NumberColumn();
  readonly #texts: string[];
  readonly #codeByText = new Map<string, number>();
  #lastCode = 0;
  readonly fallback: string;

  constructor(fallback = "") {
    this.fallback = fallback;
    this.#texts = [fallback];
  }

  get used(): boolean {
    return this.#texts.length > 1;
  }

  /** The distinct values by code: the fallback, then the others in order of first appearance. */
  get texts(): readonly string[] {
    return this.#texts;
  }

  code(row: number): number {
    return this.#codes.get(row);
  }

  get(row: number): string {
    return this.#texts[this.#codes.get(row) | 0];
  }

  /** @param isSlice The text was cut from a block, which it would keep alive unless copied. */
  set(row: number, text: string, isSlice = false): void {
    // Neighbouring rows tend to repeat a value, and a comparison costs less than a look-up.
    if (text !== this.#texts[this.#lastCode]) this.#lastCode = this.codeOf(text, isSlice);
    this.#codes.set(row, this.#lastCode);
  }

  setCode(row: number, code: number): void {
    this.#codes.set(row, code);
  }

  /** A new code for a text that nobody will look up, which saves keeping an index of it. */
  append(text: string): number {
    return text === this.fallback ? 0 : this.#texts.push(text) - 1;
  }

  /** The code of a text, which is added if it is new. */
  codeOf(text: string, isSlice: boolean): number {
    const known = text === this.fallback ? 0 : this.#codeByText.get(text);
    if (known !== undefined) return known;
    if (isSlice) text = JSON.parse(JSON.stringify(text));
    this.#codeByText.set(text, this.#texts.length);
    return this.#texts.push(text) - 1;
  }
}
