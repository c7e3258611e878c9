/** The priorities of edges, most urgent first. */
export const BANDS = ["control", "high", "normal"] as const;

/** An edge's priority. */
export type Band = typeof BANDS[number];

/** Four turns, two and one, interleaved so that control never waits for more than one turn. */
const CYCLE = ["control", "high", "control", "normal", "control", "high", "control"] as const;

/** Chooses who is served next: the bands 4:2:1, and round-robin within a band. */
export class Rotation {
  #slot = 0;
  readonly #next: Record<Band, number> = { control: 0, high: 0, normal: 0 };

  /** The next of `items` to serve. One that is not ready has no band; an idle band is skipped. */
  pick<T extends { readonly readyBand: Band | undefined }>(items: readonly T[]): T | undefined {
    for (let slots = 0; slots < CYCLE.length; slots++) {
      const band = CYCLE[this.#slot];
      this.#slot = (this.#slot + 1) % CYCLE.length;
      for (let step = 0; step < items.length; step++) {
        const index = (this.#next[band] + step) % items.length;
        if (items[index].readyBand !== band) continue;
        this.#next[band] = index + 1;
        return items[index];
      }
    }
    return undefined;
  }
}
