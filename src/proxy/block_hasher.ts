// Turns a prompt into block ids that show what it shares with others and nothing of what it says.
//
// The proxy has no tokenizer, so it cuts the text by a ratio of characters to tokens. Prompts with
// a common prefix must be cut at the same places, so the first one to have a prefix sets the ratio
// for what follows it. That is settled anew each time the length doubles: a short prompt, whose
// ratio is mostly its chat template, then has no say in how a long one is cut.
import { hash, randomBytes } from "node:crypto";
import { STAND_INS } from "../api/conversation.ts";
import { TokenEstimator } from "../routing/token_estimator.ts";
import type { Prompt } from "./prompt.ts";

const MAX_RATIOS = 100_000;
/** 48 bits. An id is only ever compared with those that follow the same ids. */
const ID_DIGITS = 12;
/** About what the smallest image takes, and more than any server's context. */
const LEAST_UNSEEN_TOKENS = 64;
const MOST_UNSEEN_TOKENS = 1 << 21;

/** Hashes under a salt that is drawn at the start and never leaves memory. */
export class BlockHasher {
  readonly #salt = randomBytes(32).toString("hex");
  /**
   * Characters a token, by the digest of what precedes them, and the characters that a stand-in is
   * stretched to, by its own: those used lately, and before that.
   */
  #ratios = new Map<string, number>();
  #olderRatios = new Map<string, number>();

  constructor(readonly blockTokens: number, readonly estimator = new TokenEstimator()) {}

  /** More blocks than characters say nothing more, and a wild count must not hold the proxy up. */
  takes({ head, text }: Prompt, tokens: number): boolean {
    return tokens <= this.blockTokens * (head.length + text.length) ||
      (tokens <= MOST_UNSEEN_TOKENS && STAND_INS.test(text));
  }

  /**
   * One id for each block of a prompt of `tokens` tokens; the last block may be partial. A `failed`
   * request's length is a guess, which later prompts are not held to.
   */
  ids(prompt: Prompt, tokens: number, failed = false): string[] {
    // Tool definitions take tokens, but token ids leave no room for anything before them.
    const exact = prompt.tokens !== undefined;
    const text = exact ? prompt.text : this.#stretched(prompt.head + prompt.text, tokens, failed);
    const own = text.length / tokens;
    const blocks = Math.ceil(tokens / this.blockTokens);
    const ids: string[] = [];
    let link = hash("sha256", this.#salt + prompt.head);
    let ratio = own;
    for (let block = 0, start = 0; block < blocks; block++) {
      const isPowerOfTwo = (block & (block - 1)) === 0;
      if (isPowerOfTwo && !exact) ratio = this.#ratio(link, own, failed);
      const end = block === blocks - 1 ? text.length : start + this.blockTokens * ratio;
      link = hash("sha256", link + text.slice(Math.round(start), Math.round(end)));
      ids.push(link.slice(0, ID_DIGITS));
      start = end;
    }
    return ids;
  }

  /**
   * Gives each stand-in the length of a text of as many tokens: those that the rest cannot account
   * for. Left short, an image would have the text before it credited with its tokens.
   */
  #stretched(text: string, tokens: number, failed: boolean): string {
    const pieces = text.split(STAND_INS);
    if (pieces.length === 1) return text;
    const { charactersPerToken } = this.estimator;
    const known = pieces.map((piece, at) => at % 2 ? this.#known(piece) : piece.length);
    const left = known.reduce(
      (rest: number, length = 0) => rest - length,
      tokens * charactersPerToken,
    );
    const unknown = known.filter((length) => length === undefined).length;
    const least = Math.min(LEAST_UNSEEN_TOKENS, tokens / pieces.length) * charactersPerToken;
    const most = MOST_UNSEEN_TOKENS / pieces.length * charactersPerToken;
    const each = Math.max(least, left / unknown);
    return pieces.map((piece, at) =>
      at % 2 ? piece.padEnd(Math.min(most, this.#ratio(piece, each, failed)), piece) : piece
    ).join("");
  }

  #known(digest: string): number | undefined {
    return this.#ratios.get(digest) ?? this.#olderRatios.get(digest);
  }

  #ratio(link: string, own: number, failed: boolean): number {
    const ratio = this.#known(link) ?? own;
    if (!failed && this.#ratios.set(link, ratio).size >= MAX_RATIOS) {
      this.#olderRatios = this.#ratios;
      this.#ratios = new Map();
    }
    return ratio;
  }
}
