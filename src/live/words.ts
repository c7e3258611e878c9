// The words that prompts and simulated replies are made of. With its space each is four bytes, so
// text is written a machine word at a time, and one token in the common tokenizers.
import { Buffer } from "node:buffer";

export const WORDS: readonly string[] = (
  "act add age ago aid aim air all and any app are arm art ask bad bag bar bed bet big bit box " +
  "boy bus but buy can cap car cat cup cut day did dog due ear egg end era eye fan far fat fee " +
  "fit fix fly for fun gap gas get got had has hat her him his hit hot how ice its job joy key " +
  "kid lab law lay led leg let lie log lot low man map may men met net new nor not now odd off " +
  "old one our out own pay pen per pop pot put ran raw red row run sat say sea see set she sit " +
  "six sky son sum sun tag tax tea ten the tip too top try two use van via was way web who why"
).split(" ").map((word) => ` ${word}`);

/** Scrambles 32 bits, one to one (MurmurHash3's finalizer). */
export function mix32(value: number): number {
  value = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  value = Math.imul(value ^ (value >>> 13), 0xc2b2ae35);
  return value ^ (value >>> 16);
}

/** A run of words: those at positions `from` up to `to` of an endless text named by `content`. */
export interface WordRun {
  content: number;
  from: number;
  to: number;
}

/** Draws words, or their token ids, as a function of salt, content and position alone. */
export class WordSource {
  readonly #packed: Int32Array;
  readonly #ids: Int32Array;
  readonly #salt = [1, 2];

  /** `ids` are the words' tokens; the default lies past the special tokens of common models. */
  constructor(salt: string, words = WORDS, ids = words.map((_, index) => 2000 + index)) {
    this.#packed = new Int32Array(new TextEncoder().encode(words.join("")).buffer);
    this.#ids = Int32Array.from(ids);
    for (const char of salt) {
      this.#salt = this.#salt.map((half) => mix32(half + char.codePointAt(0)!));
    }
  }

  text(run: WordRun): string {
    return Buffer.from(this.#draw(run, this.#packed).buffer).toString("latin1");
  }

  ids(run: WordRun): Int32Array {
    return this.#draw(run, this.#ids);
  }

  #draw({ content, from, to }: WordRun, table: Int32Array): Int32Array {
    // Two keys, since among a million contents 32 bits would give many the same text.
    const low = content | 0;
    const high = Math.floor(content / 2 ** 32) | 0;
    const first = mix32(this.#salt[0] ^ low);
    const second = mix32(mix32(this.#salt[1] ^ high) + first);
    const drawn = new Int32Array(Math.max(0, to - from));
    for (let i = 0; i < drawn.length; i++) {
      const bits = mix32(mix32(first + Math.imul(from + i, 0x9e3779b9)) ^ second);
      drawn[i] = table[((bits >>> 16) * table.length) >>> 16];
    }
    return drawn;
  }
}
