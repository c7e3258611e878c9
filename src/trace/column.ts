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

  constructor(fallback = 0) {
    this.#fallback = +fallback;
  }

  get fallback(): number {
    return this.#fallback;
  }

  /** Whether any row was ever given a value other than the fallback. */
  get used(): boolean {
    return this.#room > 0;
  }

  get(row: number): number {
    if (!(row < this.#room)) return this.#fallback;
    return (this.#isWhole ? this.#ints[row | 0] : this.#floats[row | 0]) + this.#fallback;
  }

  set(row: number, value: number): void {
    const at = row | 0;
    const stored = value - this.#fallback;
    if (at >= this.#room) {
      if (stored !== 0) this.#growAndSet(at, stored);
    } else if (!this.#isWhole) this.#floats[at] = stored;
    else if ((stored | 0) === stored) this.#ints[at] = stored | 0;
    else this.#growAndSet(at, stored);
  }

  #growAndSet(row: number, stored: number): void {
    const length = this.#room = Math.max(256, row * 2, this.#room) | 0;
    if (this.#isWhole && (stored | 0) === stored) {
      this.#ints = moved(this.#ints, new Int32Array(length));
      this.#ints[row] = stored;
      return;
    }
    this.#floats = moved(this.#isWhole ? this.#ints : this.#floats, new Float64Array(length));
    this.#isWhole = false;
    this.#ints = NO_INTS;
    this.#floats[row] = stored;
  }
}

function moved<T extends Int32Array | Float64Array>(from: ArrayLike<number>, to: T): T {
  to.set(from);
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
    if (text !== this.#texts[this.#lastCode]) this.#lastCode = this.#codeOf(text, isSlice);
    this.#codes.set(row, this.#lastCode);
  }

  #codeOf(text: string, isSlice: boolean): number {
    const known = text === this.fallback ? 0 : this.#codeByText.get(text);
    if (known !== undefined) return known;
    if (isSlice) text = JSON.parse(JSON.stringify(text));
    this.#codeByText.set(text, this.#texts.length);
    return this.#texts.push(text) - 1;
  }
}
