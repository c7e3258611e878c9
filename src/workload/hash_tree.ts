import type { Strands } from "./content.ts";

/** The blocks that one prompt was the first to have: the tail of its `ids`. */
interface Run {
  readonly strand: number;
  readonly ids: string;
}

const SPACE = 32;
const DELETE = 127;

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
    const blocks = countIds(ids);
    if (blocks < 0) {
      return this.place(ids.trim().replace(/\s+/g, " ") || "-", blockTokens, root, start);
    }
    const { length } = ids;
    let strand = root;
    let end = start;
    for (let at = 0; at < length;) {
      const space = ids.indexOf(" ", at);
      const key = `${strand} ${end} ${blockTokens} ${ids.slice(at, space < 0 ? length : space)}`;
      const run = this.#forks.get(key);
      if (!run) {
        strand = this.#strands.branch(strand, end);
        this.#forks.set(key, { strand, ids });
        break;
      }
      strand = run.strand;
      // The end of a text counts as a space, so text that agrees up to a space agrees in whole ids.
      const other = String(run.ids);
      const shorter = Math.min(length, other.length) | 0;
      let next = at | 0;
      for (; next < shorter; next++) {
        const code = ids.charCodeAt(next) | 0;
        if (code !== (other.charCodeAt(next) | 0)) break;
        if (code !== SPACE) continue;
        at = next + 1;
        end += blockTokens;
      }
      if (next === shorter && endsId(ids, next) && endsId(other, next)) {
        at = next + 1;
        end += blockTokens;
      }
    }
    return { strand, end: start + blocks * blockTokens };
  }
}

function endsId(ids: string, at: number): boolean {
  return at === ids.length || ids.charCodeAt(at) === SPACE;
}

/** How many ids there are, or -1 unless single spaces part them. */
function countIds(ids: string): number {
  const text = String(ids);
  let count = 1;
  let lastSpace = -1;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at) | 0;
    if (code > SPACE && code < DELETE) continue;
    if (code !== SPACE && !/\s/.test(text[at])) continue;
    if (code !== SPACE || lastSpace === at - 1) return -1;
    lastSpace = at;
    count++;
  }
  return lastSpace === text.length - 1 ? -1 : count;
}

/** A strand, and the position up to which it is shared. */
export interface Placement {
  readonly strand: number;
  readonly end: number;
}
