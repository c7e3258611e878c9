/**
 * A growable column of numbers. It takes no memory while every value is the fallback, and four
 * bytes a row until a value needs eight.
 */
export class NumberColumn {
  #values: Int32Array | Float64Array = new Int32Array(0);
  readonly fallback: number;

  constructor(fallback = 0) {
    this.fallback = fallback;
  }

  /** Whether any row was ever given a value other than the fallback. */
  get used(): boolean {
    return this.#values.length > 0;
  }

  get(row: number): number {
    return row < this.#values.length ? this.#values[row] : this.fallback;
  }

  set(row: number, value: number): void {
    if (row >= this.#values.length) {
      if (value === this.fallback) return;
      this.#grow(row);
    }
    if ((value | 0) !== value && this.#values instanceof Int32Array) {
      this.#values = new Float64Array(this.#values);
    }
    this.#values[row] = value;
  }

  #grow(row: number): void {
    const old = this.#values;
    const length = Math.max(256, row * 2);
    this.#values = old instanceof Int32Array ? new Int32Array(length) : new Float64Array(length);
    this.#values.set(old);
    if (this.fallback !== 0) this.#values.fill(this.fallback, old.length);
  }
}

/** A growable column of text that holds each distinct value once. */
export class TextColumn {
  readonly #codes = new NumberColumn();
  readonly #texts: string[];
  readonly #codeByText = new Map<string, number>();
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
    return this.#texts[this.#codes.get(row)];
  }

  set(row: number, text: string): void {
    let code = text === this.fallback ? 0 : this.#codeByText.get(text);
    if (code === undefined) {
      // A slice keeps the whole block that it was cut from alive; this makes a string of its own.
      const copy = ` ${text}`.slice(1);
      code = this.#texts.push(copy) - 1;
      this.#codeByText.set(copy, code);
    }
    this.#codes.set(row, code);
  }
}
