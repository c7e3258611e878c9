// Turns a prompt into block ids that show what it shares with others and nothing of what it says.
import { hash, randomBytes } from "node:crypto";
import type { Prompt } from "./prompt.ts";

/** Prompts that agree on this many characters are cut into blocks at the same places. */
const OPENING_CHARACTERS = 128;
const MAX_OPENINGS = 100_000;
/** 48 bits. An id is only ever compared with those that follow the same ids. */
const ID_DIGITS = 12;

/** Hashes under a salt that is drawn at the start and never leaves memory. */
export class BlockHasher {
  readonly #salt = randomBytes(32).toString("hex");
  /** Characters a token, by the digest of an opening; the one used longest ago comes first. */
  readonly #ratios = new Map<string, number>();

  constructor(readonly blockTokens: number) {}

  /**
   * One id for each block of a prompt of `tokens` tokens; the last block may be partial. The proxy
   * has no tokenizer, so it cuts the text by the ratio of the first prompt that opened the same
   * way. A `failed` request's length is a guess, which later prompts are not held to.
   */
  ids(prompt: Prompt, tokens: number, failed = false): string[] {
    // Tool definitions take tokens, and token ids have no room for anything before them.
    const exact = prompt.tokens !== undefined;
    const text = exact ? prompt.text : prompt.head + prompt.text;
    let link = this.#salt + (exact ? prompt.head : "");
    const own = text.length / tokens;
    const ratio = exact ? own : this.#ratio(text, own, failed);
    const blocks = Math.ceil(tokens / this.blockTokens);
    const ids: string[] = [];
    for (let block = 1, start = 0; block <= blocks; block++) {
      const end = block === blocks ? text.length : Math.round(block * this.blockTokens * ratio);
      link = hash("sha256", link + text.slice(start, end));
      ids.push(link.slice(0, ID_DIGITS));
      start = end;
    }
    return ids;
  }

  #ratio(text: string, own: number, failed: boolean): number {
    const opening = hash("sha256", this.#salt + text.slice(0, OPENING_CHARACTERS), "base64");
    const ratio = this.#ratios.get(opening) ?? own;
    if (failed) return ratio;
    this.#ratios.delete(opening);
    this.#ratios.set(opening, ratio);
    if (this.#ratios.size > MAX_OPENINGS) this.#ratios.delete(this.#ratios.keys().next().value!);
    return ratio;
  }
}
