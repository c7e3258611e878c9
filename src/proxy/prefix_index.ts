// Finds the longest earlier text that a new one starts with, while keeping only digests.
import { hash } from "node:crypto";

const BLOCK_CHARACTERS = 512;
/** Texts that are the same to the last character, beyond which the least likely is forgotten. */
const MAX_TWINS = 1024;

/** A place in a text: the digest of its whole blocks so far, and the characters after them. */
export interface Place {
  link: string;
  tail: string;
}

/** What the index needs to forget an entry. */
export interface Mark {
  link: string;
  length: number;
  digest: string;
}

function digestOf(link: string, text: string): string {
  return hash("sha256", link + text, "base64");
}

/** The place at the end of `text`, read from `from`; `links` gains that of every block begun. */
function advance(from: Place, text: string, links: string[] = []): Place {
  const whole = from.tail + text;
  let { link } = from;
  let at = 0;
  for (links.push(link); at + BLOCK_CHARACTERS <= whole.length; links.push(link)) {
    link = digestOf(link, whole.slice(at, at += BLOCK_CHARACTERS));
  }
  return { link, tail: whole.slice(at) };
}

/** Maps texts to values of type `T`. */
export class PrefixIndex<T> {
  /** By the digest of a whole text. */
  readonly #entries = new Map<string, T[]>();
  /** By the digest of whole blocks: how many texts end so many characters after them. */
  readonly #lengths = new Map<string, Map<number, number>>();

  /**
   * Looks for the longest entry of a `scope` that `text` starts with. Of several with one text it
   * gives the newest not found before, so that identical conversations each keep to their own.
   * `end` is where `text` ends, for `add`.
   */
  find(scope: string, text: string): { value: T | undefined; end: Place } {
    const links: string[] = [];
    const end = advance({ link: digestOf("", scope), tail: "" }, text, links);
    for (let block = links.length - 1; block >= 0; block--) {
      const byLength = this.#lengths.get(links[block]);
      if (!byLength) continue;
      const start = block * BLOCK_CHARACTERS;
      const lengths = [...byLength.keys()].filter((length) => start + length <= text.length);
      for (const length of lengths.sort((a, b) => b - a)) {
        const digest = digestOf(links[block], text.slice(start, start + length));
        const twins = this.#entries.get(digest);
        if (!twins) continue;
        twins.unshift(twins.pop()!);
        return { value: twins[0], end };
      }
    }
    return { value: undefined, end };
  }

  /** Enters the text that runs up to `from` and goes on with `text`. */
  add(from: Place, text: string, value: T): Mark {
    const { link, tail } = advance(from, text);
    const mark = { link, length: tail.length, digest: digestOf(link, tail) };
    const twins = this.#entries.get(mark.digest);
    if (!twins) {
      this.#entries.set(mark.digest, [value]);
      this.#count(mark, 1);
    } else if (twins.push(value) > MAX_TWINS) twins.shift();
    return mark;
  }

  /** Forgets an entry, if it is still there. */
  remove(mark: Mark, value: T): void {
    const twins = this.#entries.get(mark.digest);
    if (!twins?.includes(value)) return;
    twins.splice(twins.indexOf(value), 1);
    if (twins.length > 0) return;
    this.#entries.delete(mark.digest);
    this.#count(mark, -1);
  }

  #count({ link, length }: Mark, change: number): void {
    const byLength = this.#lengths.get(link) ?? new Map<number, number>();
    const count = (byLength.get(length) ?? 0) + change;
    if (count > 0) byLength.set(length, count);
    else byLength.delete(length);
    if (byLength.size > 0) this.#lengths.set(link, byLength);
    else this.#lengths.delete(link);
  }
}
