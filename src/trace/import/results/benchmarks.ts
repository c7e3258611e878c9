import type { Reading } from "../reading.ts";

/** Counts the benchmarks of a file that may hold several, and applies `--benchmark`. */
export class Benchmarks {
  readonly #reading: Reading;
  readonly #firstRows: number[] = [];
  #count = 0;

  constructor(reading: Reading) {
    this.#reading = reading;
  }

  /** Starts the next one, and says whether to read it. */
  takesNext(): boolean {
    const { options: { benchmark }, table } = this.#reading;
    if (++this.#count !== (benchmark ?? this.#count)) return false;
    this.#firstRows.push(table.length);
    return true;
  }

  /** The first row of each that was read and has rows. */
  finish(): number[] {
    const { options: { benchmark }, table } = this.#reading;
    if (benchmark !== undefined && benchmark > this.#count) {
      throw this.#reading.error(
        `it has no benchmark ${benchmark}; choose from 1 to ${this.#count}`,
      );
    }
    return [...new Set(this.#firstRows)].filter((row) => row < table.length);
  }
}
