import type { Strands } from "./content.ts";

/** The blocks that one prompt was the first to have: the tail of its `ids`. */
interface Run {
  readonly strand: number;
  readonly ids: string;
}

const SPACE = 32;

/** Puts prompts that are described by block hashes on strands, shared as far as the ids agree. */
export class HashTree {
  readonly #strands: Strands;
  /** By the strand left, the position, and the first id that differs. */
  readonly #forks = new Map<string, Run>();

  constructor(strands: Strands) {
    this.#strands = strands;
  }

  /**
   * The strand that holds all of `ids`.
   * @param ids Space-separated names of blocks of `blockTokens`.
   * @param root The strand that the blocks follow, at position `start`.
   */
  place(ids: string, blockTokens: number, root: number, start: number): Placement {
    // With a space after every id, text that agrees up to a space agrees in whole ids.
    ids = `${/\s\s|[^\S ]/.test(ids) ? ids.trim().replace(/\s+/g, " ") : ids.trim()} `;
    let strand = root;
    let end = start;
    for (let at = 0; at < ids.length;) {
      const key = `${strand} ${end} ${blockTokens} ${ids.slice(at, ids.indexOf(" ", at))}`;
      let run = this.#forks.get(key);
      if (!run) this.#forks.set(key, run = { strand: this.#strands.branch(strand, end), ids });
      strand = run.strand;
      for (let next = at; next < ids.length; next++) {
        const code = ids.charCodeAt(next);
        if (code !== run.ids.charCodeAt(next)) break;
        if (code !== SPACE) continue;
        at = next + 1;
        end += blockTokens;
      }
    }
    return { strand, end };
  }
}

/** A strand, and the position up to which it is shared. */
export interface Placement {
  readonly strand: number;
  readonly end: number;
}
